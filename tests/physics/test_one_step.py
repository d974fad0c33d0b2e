"""Calibration and control meet the same plant."""

import jax
import numpy as np
import pytest
from physics_kit import a_day, make_twin, office_codes, row, setpoints, with_params

from bldgctl.building import fields
from bldgctl.physics import replay, simulator
from bldgctl.physics.envelope.parameters import PAPER
from bldgctl.physics.parameters import LOGGING, PARAMETERS
from bldgctl.twin.model import reduced_model

pytestmark = pytest.mark.slow

OFF_DEFAULT = {
    "airflow_scale": 1.3,
    "zone_airflow": [0.7, 1.0, 1.4],
    "duct_rise": 1.5,
    "zone_duct": [1.0, -0.5, 0.0],
    "radiator_output": 45,
    "zone_radiator": [0.5, 1.0, 2.0],
    "zone_reheat": [1.2, 0.8, 1.0],
    "zone_offset": [0.3, 0.0, -0.3],
    "input_delay": 0,
}


def simulate(model, inputs, actions):
    state = simulator.start(model, row(inputs, 0), jax.random.PRNGKey(0))
    return state, jax.lax.scan(
        lambda state, now: simulator.step(model, state, *now), state, (actions, inputs)
    )[1]


def in_every_row(action, rows):
    return jax.tree.map(lambda value: np.repeat(np.float32(value)[None], rows, 0), action)


def test_every_physical_parameter_changes_a_simulation():
    kinds = ("radiator", "radiant_slab", "electric_heater", "fan_coil", "rooftop_unit")
    twin = make_twin(office_codes(2))
    rooms = twin.zones.plan.room_names
    others = [{"name": kind, "type": kind, "room": room} for kind, room in zip(kinds, rooms, strict=False)]
    others[-1]["heating"] = "heat_pump"
    others += [
        {"name": "HP", "type": "heat_pump", "source": "ground", "capacity_w": 300, "cooling_capacity_w": 300},
        {"name": "B", "type": "boiler"},
        {"name": "CH", "type": "chiller"},
    ]
    twin = make_twin(
        office_codes(2),
        others=others,
        coil_capacity=2,
        boiler_size=0.3,
        zone_discharge=[-15, 0] * 3,
        heat_pump_cutout=-8,
    )
    layout = twin.layout._replace(drawn=np.float32([1, 1, 1, 1, 1, 0]), stacked_m2=twin.layout.stacked_m2 + 1)
    structure = twin.structure._replace(layout=layout)
    # A cold workday, a cool day off that is kept comfortable, a mild humid day and a hot one.
    days = [(-8, -12, 1), (5, 0, 0), (20, 17, 1), (36, 24, 1)]
    days = [a_day(6, outside_c=outside, dew_point_c=dew, workday=work) for outside, dew, work in days]
    inputs = jax.tree.map(lambda *parts: np.concatenate(parts)[::6], *days)
    inputs = inputs._replace(internal_w=inputs.internal_w + 100, season=inputs.season + 1)
    actions = in_every_row(setpoints(water_c=62), len(inputs.hour))

    # These only read logs or sensors, or are the paper's physics.
    apart = {*LOGGING, *PAPER, "settling", "slab_film", "sequenced"}
    names = [name for name in twin.params if name not in apart]

    def nudged(name):
        value = twin.params[name]
        return (
            value + 0.1 * (PARAMETERS[name].high - PARAMETERS[name].low)
            if name in PARAMETERS and not PARAMETERS[name].log
            else value * 1.3 + (value == 0) * 0.2
        )

    population = [twin.params, *(twin.params | {name: nudged(name)} for name in names)]

    @jax.jit
    @jax.vmap
    def signature(params):
        outputs = simulate(reduced_model(structure, params, 1800.0), inputs, actions)[1]
        return outputs.zone_c, outputs.power.electricity_w, outputs.power.gas_w

    found = signature(jax.tree.map(lambda *values: np.float32(values), *population))
    changed = np.any(
        [(np.abs(each[1:] - each[0]) > 1e-4).reshape(len(names), -1).any(1) for each in found], 0
    )
    assert " ".join(name for name, acts in zip(names, changed, strict=True) if not acts) == ""


@pytest.mark.parametrize("logged", ["discharge_c", "valve", "nothing"])
def test_a_replay_of_a_simulations_own_logs_reproduces_it(logged):
    rooms = make_twin(office_codes()).zones.plan.room_names
    radiators = [{"name": f"R-{room}", "type": "radiator", "room": room} for room in rooms]
    model = with_params(make_twin(office_codes(), others=radiators), **OFF_DEFAULT).model()
    inputs = a_day(3, outside_c=np.linspace(-15, 30, 288))
    state, truth = jax.jit(simulate)(model, inputs, in_every_row(setpoints(), 288))
    water = np.full(288, 70, np.float32)
    series = {"zone_c": truth.zone_c, "supply_c": truth.supply_c, "supply_setpoint_c": truth.supply_c}
    series |= {"water_c": water, "water_setpoint_c": water, "on": truth.running, "terminals": {}}
    if logged != "nothing":
        series |= {"flow_m3s": truth.air.flow_m3s, logged: getattr(truth.air, logged)}
        series["terminals"] = {"radiator": {fields.HOT_WATER_HEAT: truth.terminal_w["radiator"]}}
    again = jax.jit(replay.advance, static_argnums=(5, 6))(
        model, np.zeros((0, 3)), state, inputs, replay.LoggedSeries(**series), 0, logged == "nothing"
    )[1]
    assert truth.air.reheat_w.max() > 100 and truth.terminal_w["radiator"].max() > 100
    np.testing.assert_allclose(again.zone_c, truth.zone_c, atol=0.005)
    np.testing.assert_allclose(again.power.electricity_w, truth.power.electricity_w, rtol=0.005)
    np.testing.assert_allclose(again.power.gas_w, truth.power.gas_w, rtol=0.005, atol=2)


def test_a_forecast_carries_on_the_heat_that_its_readings_showed_to_be_missing():
    twin, rows = make_twin(office_codes(), settling=0.3), 3 * 288
    inputs, off = a_day(3, rows), setpoints(on=np.float32([0]))
    hidden = with_params(twin, base_gain=8).model()
    truth = jax.jit(simulate)(hidden, inputs, in_every_row(off, rows))[1].zone_c
    air, water = np.zeros((rows, 1), np.float32), np.full(rows, 70, np.float32)
    logged = replay.LoggedSeries(truth, air + 13, air + 13, water, water, on=air, terminals={})

    def error(share):
        model = with_params(twin, missing_heat=share).model()
        found = jax.jit(replay.forecast, static_argnums=4)(model, np.zeros((0, 3)), inputs, logged, 2 * 288)
        return np.mean(found.zone_c - truth[2 * 288 :])

    # It fades as fast as it is learnt, so it can make up half of a steady fault at most.
    assert error(0) < -0.3 and 0.5 < error(1) / error(0) < 0.8

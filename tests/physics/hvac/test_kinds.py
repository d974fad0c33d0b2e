"""Each kind of equipment against a rating, a table or a closed form, and against the first law."""

import jax
import numpy as np
import pytest
from physics_kit import a_day, make_twin, office_codes, row, run, setpoints

from bldgctl.building.devices import Device
from bldgctl.physics.hvac import moisture
from bldgctl.physics.hvac.base import Conditions, Duty
from bldgctl.physics.hvac.kinds import SOURCES, TERMINALS
from bldgctl.physics.hvac.plant import hot_water
from bldgctl.physics.signals import Action

NO_AIR = Action(np.float32(70), np.zeros(0, np.float32))
COLD = a_day(3, outside_c=-10, sky_c=-20, ghi=0, dni=0, dhi=0, people=0, heating_c=21, cooling_c=25)


def plant_of(box=None, others=(), **params):
    return jax.device_get(make_twin(office_codes(), box=box, others=others, **params).model().plant)


def meeting(zone_c=20.0, water_c=75.0, **weather):
    return Conditions(np.full(3, zone_c, np.float32), np.float32(water_c), row(a_day(3, **weather), 144))


def capacity(kind, now, **keys):
    plant = plant_of({"type": kind, **keys})
    return TERMINALS[kind].capacity(plant.terminals[kind], plant.params, now)


def drawn(kind, job, now, load_w=10e3, params=None, **keys):
    plant = plant_of(others=[{"name": "S", "type": kind, **keys}], **params or {})
    params = plant.params | SOURCES[kind].priors(plant.sources[kind])
    return getattr(SOURCES[kind], job)(plant.sources[kind], params, now, load_w)


@pytest.mark.slow
def test_a_radiator_gives_its_en_442_rating_and_about_half_at_low_temperature():
    assert capacity("radiator", meeting(), capacity_w=1000).heating_w == pytest.approx(1000)
    # Makers' tables give 0.51 of the rating at 55/45/20 °C.
    assert capacity("radiator", meeting(water_c=55), capacity_w=1000).heating_w == pytest.approx(510, rel=0.1)


@pytest.mark.slow
def test_a_fan_coil_gives_its_ratings_at_their_conditions():
    keys = {"capacity_w": 3000, "cooling_capacity_w": 2000}
    assert capacity("fan_coil", meeting(water_c=60), **keys).heating_w == pytest.approx(3000)
    assert capacity("fan_coil", meeting(zone_c=27), **keys).cooling_w == pytest.approx(2000)


@pytest.mark.slow
def test_a_rooftop_unit_ventilates_and_burns_gas_at_its_efficiency():
    plant, now = (
        plant_of({"type": "rooftop_unit", "max_flow_m3s": 1, "min_outside_air": 0.2}),
        meeting(outside_c=0),
    )
    kind, ratings = TERMINALS["rooftop_unit"], plant.terminals["rooftop_unit"]
    assert kind.capacity(ratings, plant.params, now).idle_w == pytest.approx(-0.2 * 1.2 * 1006 * 20)
    use = kind.use(ratings, plant.params, now, Duty(np.full(3, 8200.0), np.zeros(3), np.ones(3)))
    assert use.gas_w == pytest.approx(10_000) and use.fan_w == pytest.approx(900) and not use.heating_w.any()


@pytest.mark.parametrize(("source", "weather"), [("air", {"outside_c": 7}), ("ground", {"outside_c": -20})])
@pytest.mark.slow
def test_a_heat_pump_has_its_declared_cop_at_the_en_14511_rating_point(source, weather):
    def cop(water_c):
        now = meeting(water_c=water_c, **weather)
        return (
            10e3
            / drawn("heat_pump", "heat", now, params={"ground_loop": 0}, source=source, cop=4.5).heating_w
        )

    assert cop(35) == pytest.approx(4.5, rel=1e-4)
    assert 2.7 < cop(55) < 3.4  # catalogues give about two thirds


def test_a_chiller_has_its_cop_at_half_load_and_fixed_loads_only_while_it_runs():
    now, keys = meeting(outside_c=30), {"cop": 5.5, "cooling_capacity_w": 20e3}
    fixed = {"cooling_fixed_power": 2, "cooling_fixed_slope": 0, "cooling_part_load": 0.3}
    assert drawn("chiller", "cool", now, params=fixed, **keys).cooling_w == pytest.approx(
        10e3 / 5.5 + 2 * 160
    )
    assert drawn("chiller", "cool", now, 0.0, fixed, **keys).cooling_w == 0


def test_a_chillers_tower_works_harder_as_the_wet_bulb_rises():
    doubling = {"cooling_fixed_power": 2, "cooling_fixed_slope": np.log(2) / 10}
    mild, humid = (meeting(outside_c=c, dew_point_c=c) for c in (15, 25))  # saturated: wet bulb is dry bulb
    for now, fixed_w in ((mild, 2 * 160), (humid, 4 * 160)):
        without = drawn("chiller", "cool", now, params=doubling | {"cooling_fixed_power": 0}).cooling_w
        assert drawn("chiller", "cool", now, params=doubling).cooling_w - without == pytest.approx(
            fixed_w, rel=1e-3
        )


@pytest.mark.parametrize(("condensing", "efficiency"), [(True, 0.94), (False, 0.82)])
def test_only_a_condensing_boiler_gains_from_cool_water(condensing, efficiency):
    gas_w = drawn("boiler", "heat", meeting(water_c=35), condensing=condensing).gas_w
    assert gas_w == pytest.approx(10e3 / efficiency)


@pytest.mark.slow
def test_district_energy_is_bought_as_it_is_used():
    assert drawn("district_heat", "heat", meeting()).gas_w == 10e3
    assert drawn("district_cooling", "cool", meeting(), cop=5).cooling_w == pytest.approx(2e3)


@pytest.mark.slow
def test_a_boiler_takes_what_a_heat_pump_cannot():
    plant = plant_of(
        others=[{"name": "B", "type": "boiler"}, {"name": "HP", "type": "heat_pump", "capacity_w": 4e3}],
        pipe_loss=0,
    )
    use = hot_water(plant, meeting(water_c=70), 10e3)
    assert use.gas_w == pytest.approx(6e3 / 0.82) and 4e3 / 4 < use.heating_w < 4e3


def test_moist_air_matches_the_psychrometric_tables():
    # ASHRAE Fundamentals: saturated air at 10, 20 and 30 °C.
    assert moisture.humidity_ratio(np.float32([10, 20, 30])) == pytest.approx(
        [0.00766, 0.01476, 0.02733], rel=0.015
    )
    coil = {
        "flow_m3s": 1.0,
        "outside_air": 1.0,
        "indoor_w": 0.0,
        "entering_c": 30.0,
        "leaving_c": 10.0,
        "approach_k": 1e-3,
    }
    assert moisture.latent_load(dew_point_c=20.0, **coil) == pytest.approx(1.2 * 2.45e6 * 0.0071, rel=0.015)
    assert moisture.latent_load(dew_point_c=5.0, **coil) == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", TERMINALS)
def test_a_terminal_holds_its_zones_and_its_heat_is_paid_for(kind):
    twin = make_twin(
        office_codes(), box={"type": kind}, pipe_loss=0, outside_air_scale=0, radiator_output=120
    )
    assert twin.equipment.handlers == ()
    model = twin.model()
    state, outputs, (imbalance, turnover) = jax.device_get(run(model, COLD, NO_AIR))
    assert np.abs(imbalance).sum() < 1e-3 * turnover.sum()
    assert outputs.zone_c[-1] == pytest.approx(21.2, abs=0.6)
    use, lag = outputs.power.total, TERMINALS[kind].lag
    bought_j = 300 * (use.heating_w + 0.82 * use.gas_w).sum()
    stored_j = 0 if lag is None else 3600 * float(model.plant.params[lag]) * state.emitted_w[kind].sum()
    assert bought_j == pytest.approx(300 * outputs.heat_w.sum() + stored_j, rel=1e-3)


@pytest.mark.slow
def test_a_slab_at_full_output_warms_the_room_along_an_exponential():
    model = make_twin(office_codes(), box={"type": "radiant_slab", "capacity_w": 2000}, slab_lag=4).model()
    heat_w = run(model, COLD._replace(heating_c=COLD.heating_c + 20, cooling_c=COLD.cooling_c + 20), NO_AIR)[
        1
    ].heat_w
    hours = np.arange(1, 289) / 12
    np.testing.assert_allclose(heat_w[:, 0], 2000 * (1 - np.exp(-hours / 4)), atol=10)


@pytest.mark.slow
def test_a_stopped_fan_cycles_to_hold_the_setback_only_where_the_building_does_that():
    model, night = (
        make_twin(office_codes(), infiltration=1.5).model(),
        COLD._replace(heating_c=0 * COLD.heating_c + 18),
    )
    cycling = model._replace(plant=model.plant._replace(night_cycling=np.ones(1, np.float32)))
    left, held = (run(each, night, setpoints(on=np.float32([0])))[1] for each in (model, cycling))
    assert not left.running.any() and left.zone_c.min() < 14
    assert 0.2 < held.running.mean() < 1 and held.zone_c.min() > 16


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"type": "radiater"}, "radiator"),
        ({"type": "radiator", "cop": 3}, "takes no 'cop'"),
        ({"type": "air_handler", "heating": "heat_pump"}, "hot_water, gas"),
    ],
)
def test_a_device_is_checked_against_its_kind(keys, said):
    with pytest.raises(ValueError, match=said):
        Device(name="X", **keys)

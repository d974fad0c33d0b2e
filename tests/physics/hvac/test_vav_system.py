"""The HVAC, the sun and the occupants against hand calculations and pvlib."""

import jax
import numpy as np
import pvlib
import pytest
from physics_kit import a_day, make_twin, office_codes, row, run, setpoints

from bldgctl.physics.envelope.occupancy import draw_people
from bldgctl.physics.envelope.sun import facade_irradiance
from bldgctl.physics.hvac import air_handler

AIR_J_M3K = 1.2 * 1006
COLD = a_day(3, outside_c=-15, sky_c=-25, ghi=0, dni=0, dhi=0, heating_c=23, cooling_c=26)


@pytest.fixture(scope="module")
def model():
    return make_twin(office_codes(), box={"max_flow_m3s": 0.2}).model()


def draw(model, outside_c, zone_c=(24, 24, 24), flow=(0.2, 0.2, 0.2), **weather):
    action, inputs = setpoints(), row(a_day(3, outside_c=outside_c, **weather), 144)
    state = {
        "running": 1,
        "supply_c": action.supply_c,
        "flow_m3s": np.float32(flow),
        "zone_c": np.float32(zone_c),
    }
    return air_handler.handle(model.plant, action, inputs, **state)


@pytest.mark.parametrize("water_c", [30, 77])
@pytest.mark.slow
def test_reheat_stays_below_its_water_and_is_paid_for_in_gas(model, water_c):
    outputs = run(model, COLD, setpoints(water_c))[1]
    discharge = outputs.supply_c + outputs.air.reheat_w / (AIR_J_M3K * outputs.air.flow_m3s)
    assert 18 < discharge.max() <= min(water_c, 40.01)
    assert (outputs.power.gas_w > outputs.air.reheat_w.sum(1) / 0.95).all()


def test_electric_reheat_draws_electricity_up_to_its_rating():
    model = make_twin(office_codes(), box={"reheat": "electric", "reheat_w": 900}).model()
    power = run(model, COLD, setpoints())[1].power
    assert power.zones.heating_w.max() == pytest.approx(900) and power.central.gas_w.max() == 0
    assert (power.electricity_w >= power.zones.heating_w.sum(1)).all()


def test_fans_and_cooling_match_a_hand_calculation(model):
    power, rise_pa = draw(model, 30), (300 + 700) / 0.6
    mixed = 0.2 * 30 + 0.8 * 24
    assert power.mixed_c[0] == pytest.approx(mixed)
    assert power.use.fan_w[0] == pytest.approx(0.6 * rise_pa + 0.2 * 16 * 10, rel=1e-4)
    assert power.use.chilled_water_w[0] == pytest.approx(0.6 * (AIR_J_M3K * (mixed - 13) + rise_pa), rel=1e-4)


def test_the_economiser_cools_for_nothing_on_a_cool_day(model):
    power = draw(model, 8)
    assert 0.2 < power.outside_air[0] < 1
    assert power.use.chilled_water_w[0] == pytest.approx(0, abs=0.1)


def test_return_air_is_the_zones_weighted_by_flow(model):
    assert draw(model, -10, (20, 26, 30), (0.2, 0.1, 0)).return_c[0] == pytest.approx(22, abs=1e-3)


@pytest.mark.parametrize("supply_c", [12, 26])
def test_the_supply_setpoint_is_met_from_above_and_below(model, supply_c):
    np.testing.assert_allclose(run(model, a_day(3), setpoints(supply_c=supply_c))[1].supply_c, supply_c)


def test_thermostats_hold_the_band_without_cycling(model):
    day = a_day(3, heating_c=21, ghi=0, dni=0)
    outputs = run(model, day, setpoints())[1]
    assert outputs.zone_c.min() > 20.9 and outputs.zone_c.max() < 24.1
    assert np.abs(np.diff(outputs.zone_c[90:220], 2, axis=0)).max() < 0.05


def test_sun_on_facades_matches_pvlib():
    now = row(a_day(1), 110)
    sun = (now.sun_zenith_deg, now.sun_azimuth_deg, now.dni, now.ghi, now.dhi)
    # North lies 30° clockwise of up, so the wall that faces up has a bearing of 330°.
    expected = pvlib.irradiance.get_total_irradiance(90, np.array([330, 60, 150, 240]), *sun, albedo=0.2)
    np.testing.assert_allclose(facade_irradiance(now, 30.0)[0], expected["poa_global"], rtol=1e-4)


def test_everyone_comes_and_goes_within_their_hours_and_reading_changes_nothing():
    hour = np.tile(np.arange(24, dtype=np.float32), 2)
    day, seats, hours = np.repeat([0, 1], 24), np.ones((200, 4)), ((7.0, 12.0), (13.0, 18.0))
    people = np.asarray(draw_people(jax.random.key(0), seats, np.array([10, 11]), day, hour, *hours))
    assert (people[(hour < 7) | (hour >= 18)] == 0).all() and (people[hour == 12] == 4).all()
    assert people[hour == 9].mean() == pytest.approx(4 * 2 / 5, rel=0.1)
    assert (people[:24] != people[24:]).any()
    alone = draw_people(jax.random.key(0), seats, np.array([11]), day[:24], hour[:24], *hours)
    np.testing.assert_array_equal(alone, people[24:])

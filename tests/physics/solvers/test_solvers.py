"""The two solvers against a direct solve, the first law and each other."""

import jax
import numpy as np
import pytest
from physics_kit import a_day, make_twin, office_codes, row, run, setpoints, with_params
from scipy.sparse.linalg import spsolve

from bldgctl.physics.envelope.mesh import AIR
from bldgctl.physics.simulator import start, step
from bldgctl.physics.solvers.assembly import assemble
from bldgctl.physics.solvers.dissection import solve
from bldgctl.physics.solvers.grid import Grid

DAY = a_day(6)


@pytest.fixture(scope="module")
def twin():
    return make_twin(office_codes(floors=2))


@pytest.fixture(scope="module")
def models(twin):
    return {solver: twin.model(solver) for solver in ("reduced", "grid")}


@pytest.fixture(scope="module")
def system(twin, models):
    return assemble(twin.mesh, models["reduced"].thermal.fabric, twin.layout, 300)


@pytest.mark.slow
def test_nested_dissection_matches_scipy(models, system):
    levels = models["grid"].thermal.levels
    right = system.capacity * np.random.default_rng(0).normal(0, 5, len(system.capacity))
    assert len(levels) > 1
    np.testing.assert_allclose(jax.jit(solve)(levels, right), spsolve(system.matrix, right), atol=1e-4)


def test_what_leaves_one_cell_enters_the_next(system):
    assert abs(system.matrix - system.matrix.T).max() < 1e-9


@pytest.mark.parametrize("solver", ["reduced", "grid"])
@pytest.mark.slow
def test_energy_balances_within_a_tenth_of_a_percent(models, solver):
    _, outputs, (lost, passed) = run(models[solver], DAY, setpoints())
    assert outputs.heat_w.min() < -500 and outputs.heat_w.max() > 500
    assert np.abs(lost).sum() / passed.sum() < 1e-3


@pytest.mark.slow
def test_the_reduced_model_follows_the_grid(models):
    reduced, grid = (run(models[solver], DAY, setpoints(on=np.float32([0]))) for solver in models)
    assert np.ptp(grid[1].zone_c) > 3
    assert np.abs(reduced[1].zone_c - grid[1].zone_c).mean() < 0.05
    assert Grid.check(grid[0].thermal) < 1e-4


def test_doors_even_out_the_rooms_alike_in_both_solvers_and_conserve_energy(twin, models):
    off, day = setpoints(on=np.float32([0])), a_day(6, people=np.float32([20, 0, 0, 0, 0, 0]))
    doors = with_params(twin, door_conductance=5)
    shut, reduced, grid = (
        run(model, day, off) for model in (models["reduced"], doors.model(), doors.model("grid"))
    )
    assert np.ptp(reduced[1].zone_c[-1, :3]) < 0.8 * np.ptp(shut[1].zone_c[-1, :3])
    assert np.abs(reduced[1].zone_c - grid[1].zone_c).mean() < 0.1
    assert all(np.abs(lost).sum() / passed.sum() < 1e-3 for lost, passed in (reduced[2], grid[2]))


def test_a_wrong_solve_is_caught_by_its_residual(twin, models):
    other = with_params(twin, furniture=7).model("grid").thermal
    grid = models["grid"]
    broken = grid._replace(thermal=type(other)(**vars(grid.thermal) | {"levels": other.levels}))
    with pytest.raises(ArithmeticError, match="residual"):
        Grid.check(run(broken, DAY, setpoints())[0].thermal)


def test_a_seed_fixes_the_shuffle(models):
    first, again, other = (run(models["grid"], DAY, setpoints(), seed)[0].thermal.value for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 1e-3


def test_the_shuffle_swaps_within_a_room_and_within_its_radius(twin, models):
    grid, air = models["grid"].thermal, twin.mesh.kind == AIR
    keys = jax.random.split(jax.random.key(0), 200)
    own = np.arange(air.sum())
    sources = np.asarray(jax.jit(jax.vmap(grid._shuffle, (None, 0)))(own, keys))
    place = np.array(np.unravel_index(twin.mesh.cell[air], twin.mesh.shape)) * 0.5
    distance = np.linalg.norm(place[:, sources] - place[:, None], axis=0)
    assert (np.sort(sources, 1) == own).all()
    assert (twin.mesh.zone[sources] == twin.mesh.zone[own]).all()
    assert 0.8 * grid.reduced.fabric.swap_radius_m < distance.max() <= grid.reduced.fabric.swap_radius_m


def test_every_room_has_a_diffuser_however_small():
    codes = office_codes()
    codes[7, 5:16] = codes[5:8, 6] = 1  # a cupboard of two cells, and a slot
    twin = make_twin(codes)
    system = assemble(twin.mesh, twin.model().thermal.fabric, twin.layout, 300)
    assert len(twin.zones.names) == 5
    np.testing.assert_allclose(np.bincount(twin.mesh.zone, system.diffuser), 1)


@pytest.mark.parametrize("solver", ["reduced", "grid"])
def test_twenty_air_changes_an_hour_neither_overshoot_nor_ring(twin, models, solver):
    bare = with_params(twin, furniture=1).model(solver)
    flow = 20 * twin.layout.air_m3 / 3600
    model = bare._replace(plant=bare.plant._replace(max_flow_m3s=flow, min_fraction=np.ones(6, np.float32)))
    still = row(DAY, np.full(288, 144))._replace(heating_c=0 * DAY.heating_c)
    outputs = run(model, still, setpoints())[1]
    np.testing.assert_allclose(outputs.air.flow_m3s[-1], flow, rtol=1e-5)
    assert outputs.zone_c.min() > 13 and outputs.zone_c[-1].max() < 19
    assert np.diff(outputs.zone_c, axis=0).max() < 0.02


@pytest.mark.parametrize("solver", ["reduced", "grid"])
def test_a_step_never_calls_back_to_the_host(models, solver):
    model, now = models[solver], row(DAY, 0)
    state = jax.eval_shape(start, model, now, jax.random.key(0))
    program = jax.jit(step).lower(model, state, setpoints(), now).as_text()
    assert "dot_general" in program and "callback" not in program and "custom_call" not in program


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        ({"solar_gain": 0.5}, 1),
        ({"absorptance": 0.9}, 1),
        ({"ground_temperature": 28}, 1),
        ({"infiltration": 1}, -1),
        ({"person_gain": 150}, 1),
        ({"base_gain": 8}, 1),
    ],
)
def test_sun_ground_leaks_people_and_plugs_each_act(twin, models, change, sign):
    off = setpoints(on=np.float32([0]))
    usual, changed = (
        run(model, DAY, off)[1].zone_c for model in (models["reduced"], with_params(twin, **change).model())
    )
    assert sign * (changed - usual).mean() > 0.05

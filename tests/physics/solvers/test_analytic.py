"""The heat equation against closed-form solutions."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from physics_kit import make_twin, office_codes

from bldgctl.physics.envelope.fabric import fabric
from bldgctl.physics.envelope.geometry import summarise
from bldgctl.physics.envelope.loads import Loads
from bldgctl.physics.envelope.mesh import AIR, CLADDING, LINING, Mesh
from bldgctl.physics.parameters import default_params
from bldgctl.physics.solvers.grid import Grid
from bldgctl.physics.solvers.reduced import Nodes, Reduced

pytestmark = pytest.mark.slow

HEIGHT_M, AIR_J_M3K, AIR_W_MK = 3.0, 1.2 * 1006, 50.0


def slab(cells, depth_m=6.0, **changes):
    """A row of air cells with an outer wall at one end and no other boundary, in the paper's physics."""
    count = cells + 2
    exposed = np.zeros((count, 4), bool)
    exposed[-1, 1] = True
    mesh = Mesh(
        shape=(1, 3, count + 2),
        cell=count + 3 + np.arange(count),
        kind=np.array([AIR] * cells + [LINING, CLADDING]),
        zone=np.zeros(count, int),
        faces=np.stack([np.arange(count - 1), np.arange(1, count)]),
        exposed=exposed,
        glazed=np.zeros((count, 4)),
    )
    plan = SimpleNamespace(cell_m=depth_m / cells)
    layout = summarise(mesh, SimpleNamespace(names=["room"], plan=plan, drawn=np.array([True])), HEIGHT_M)
    params = default_params(1, 1, "paper") | {"swap_prob": 0.0} | changes
    return fabric(params, layout, np.zeros(24)), layout, mesh


@jax.jit(static_argnames="steps")
def heat(thermal, watts, steps):
    """From 20 °C everywhere, outside too, with heat spread evenly through the air of each zone."""
    none = 0 * watts
    loads = Loads(0.0, np.zeros(4), 0.0, 0.0, watts, none)
    state = Nodes(*[none] * 7)

    def one(state, key):
        return thermal.finish(thermal.free_response(state, loads), none, key), None

    first = thermal.lift(state) if isinstance(thermal, Grid) else state
    return jax.lax.scan(one, first, jax.random.split(jax.random.key(0), steps))[0]


@pytest.mark.parametrize("solver", ["reduced", "grid"])
def test_an_insulated_room_warms_by_its_heat_over_the_capacity_of_its_air(solver):
    """Applying specific heat twice would make this a thousand times smaller."""
    codes = office_codes()
    codes[5:21, 5:33] = 0
    twin = make_twin(codes, "paper", exterior_cv_conductivity=1e-7)
    thermal, volume = twin.model(solver).thermal, 16 * 28 * 0.25 * HEIGHT_M
    rise = thermal.temperature(heat(thermal, np.float32([500]), 12)) - 20
    assert rise == pytest.approx(500 * 3600 / (AIR_J_M3K * volume), rel=1e-3)


def test_steady_heat_crosses_air_wall_and_film_in_series():
    """Each cell using its own conductivity on a shared face would miss every one of these."""
    f, layout, mesh = slab(12, exterior_cv_conductivity=0.8, convection_coefficient=10.0)
    cell, flux = 0.5, 6.0
    watts = np.float32([flux * cell * HEIGHT_M])
    grid = Grid.build(f, layout, mesh, 1e10)
    value = heat(grid, watts, 3).value
    outer_surface = flux / 10
    assert value[13] == pytest.approx(outer_surface + flux * cell / 2 / 0.8, rel=1e-3)
    assert value[12] == pytest.approx(outer_surface + flux * 1.5 * cell / 0.8, rel=1e-3)
    inner_surface = outer_surface + flux * 2 * cell / 0.8
    assert value[11] == pytest.approx(inner_surface + flux * cell / 2 / AIR_W_MK, rel=1e-3)
    assert heat(grid.reduced, watts, 3).air == pytest.approx(inner_surface + flux * 6 / 150, rel=0.025)


def test_the_grid_is_of_second_order_in_space():
    errors, flux = [], 100.0
    for cells in (2, 4, 8):
        f, layout, mesh = slab(cells, exterior_cv_conductivity=1e3, convection_coefficient=1e3)
        cell = 6 / cells
        state = heat(Grid.build(f, layout, mesh, 1e10), np.float32([flux * cell * HEIGHT_M]), 3)
        exact = flux * (1 / 1e3 + 2 * cell / 1e3 + 6 / (3 * AIR_W_MK))  # the mean of a parabola
        errors.append(abs(float(state.zones.air[0]) - exact))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.05)


def test_steps_are_of_first_order_in_time():
    f, layout, _ = slab(12, exterior_cv_conductivity=1e-7)
    capacity = AIR_J_M3K * 6 * 0.5 * HEIGHT_M
    f = f._replace(leak_g=np.float32([capacity / 3600]))
    exact = 30 / (capacity / 3600) * (1 - np.exp(-1))
    errors = [
        abs(float(heat(jax.jit(Reduced.build)(f, layout, 3600 / n), np.float32([30]), n).air[0]) - exact)
        for n in (12, 24, 48)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.05)


def test_a_square_room_is_the_same_on_all_four_sides():
    codes = np.pad(np.pad(np.zeros((14, 14), np.uint8), 2, constant_values=1), 3, constant_values=2)
    thermal = make_twin(codes, "paper", swap_prob=0).model("grid", 3600).thermal
    picture = np.asarray(thermal.picture(heat(thermal, np.float32([800]), 12)))[0]
    rows, columns = np.nonzero(~np.isnan(picture))
    picture = picture[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    assert np.nanmax(picture) - np.nanmin(picture) > 1
    np.testing.assert_allclose(np.rot90(picture), picture, atol=1e-3)

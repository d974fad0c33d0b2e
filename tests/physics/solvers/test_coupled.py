"""The equations between zones, against a dense solve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bldgctl.building.devices import Device
from bldgctl.building.layout.schematic import schematic_plan, with_boxes
from bldgctl.building.layout.zones import divide
from bldgctl.physics.envelope.geometry import summarise
from bldgctl.physics.envelope.mesh import build_mesh
from bldgctl.physics.envelope.neighbours import Neighbours
from bldgctl.physics.solvers.coupled import Coupled
from bldgctl.physics.solvers.elimination import factorise
from bldgctl.physics.solvers.groups import Groups

AIR, MASS, FELT = np.float32([[1, 0], [0, 1], [0.4, 0.6]])


def offices(floors, rooms):
    """Two rows of rooms along a corridor for every 20, on each floor, and each room over another."""
    number = np.arange(floors * rooms).reshape(floors, -1, 20)
    sides = [
        (number[..., 1:-1], number[..., 2:]),
        (number[..., 1:], np.broadcast_to(number[..., :1], number[..., 1:].shape)),
        (number[:, :-1, :10], number[:, 1:, :10]),
        (number[:-1], number[1:]),
    ]
    one, other = (np.concatenate([side[end].ravel() for side in sides]) for end in (0, 1))
    return Neighbours.of(np.append(one, other), np.append(other, one), number.size)


def loners(zones):
    return Neighbours.of(np.zeros(0, int), np.zeros(0, int), zones)


def temperatures(pairs, pools, dense):
    """As a function of a capacity and a conductance. Zones are joined far more strongly than they store."""
    zones, random = len(pairs.by_zone.row), np.random.default_rng(0)
    side, heat = random.uniform(0.5, 2, zones), random.normal(0, 10, (2, zones))
    wall = (side[pairs.zone] * side[pairs.other] * (pairs.zone != pairs.other)).astype(np.float32)
    pooled = random.uniform(0, 0.3, (pools, zones))

    def sparse(capacity, conductance):
        g, stored = conductance * wall, capacity * side
        own = [(stored, AIR), (3 * stored, MASS), (stored, AIR - MASS), (pairs.total(g), FELT)]
        system = Coupled.build(pairs, own, [(g, FELT)], jnp.sqrt(conductance) * pooled[..., None] * MASS)
        return jnp.concatenate(system.solve(*heat))

    def direct(capacity, conductance):
        def laplacian(g):
            return conductance * (np.diag(g.sum(1)) - g)

        matrix = capacity * np.kron([[2, -1], [-1, 4]], np.diag(side))
        matrix += jnp.kron(np.outer(FELT, FELT), laplacian(pairs.dense(wall)))
        matrix += jnp.kron(np.outer(MASS, MASS), laplacian(pooled.T @ pooled))
        return jnp.linalg.solve(matrix, heat.ravel())

    return direct if dense else sparse


@pytest.mark.parametrize(
    ("build", "pools", "levels"),
    [
        (lambda: offices(1, 20), 1, 0),
        (lambda: loners(150), 2, 1),
        pytest.param(lambda: offices(3, 160), 0, 2, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_population_of_solves_matches_dense_ones(build, pools, levels):
    pairs, values = build(), np.float32([[1, 5], [20, 0.1]])
    assert len(pairs.order.stages) >= levels
    ours, direct = (jax.jit(jax.vmap(temperatures(pairs, pools, dense)))(*values) for dense in (False, True))
    np.testing.assert_allclose(ours, direct, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_those_of_a_dense_solve(derivative):
    pairs = offices(1, 120)
    assert pairs.order.stages

    def slopes(dense):
        solve = temperatures(pairs, 1, dense)
        return jax.jit(derivative(lambda *values: (solve(*values) ** 2).sum(), (0, 1)))(1.0, 5.0)

    np.testing.assert_allclose(slopes(False), slopes(True), rtol=1e-3)


def test_the_factors_grow_about_as_the_zones_do():
    def size(pairs):
        factors = jax.eval_shape(factorise, pairs.order, np.zeros((len(pairs.zone), 2, 2), np.float32))
        return sum(each.size for each in jax.tree.leaves(factors))

    assert size(offices(1, 2000)) < 15 * size(offices(1, 200))
    assert size(loners(1000)) < 15 * size(loners(100))


def test_sums_by_group_match_numpy_with_one_group_far_larger_than_the_rest():
    group = np.random.default_rng(0).permutation(np.r_[np.arange(100) // 2, [7] * 40, [-1] * 5])
    values, groups = np.arange(len(group), dtype=np.float32), Groups.of(group, 52)
    assert groups.first.size + groups.rest.size < 1.1 * len(group)
    np.testing.assert_array_equal(groups.total(values), np.bincount(group + 1, values, 53)[1:])


@pytest.mark.parametrize("count", [4, 40])
def test_zones_with_no_drawing_all_touch_by_the_smaller_ones_share(count):
    plan = with_boxes(schematic_plan([f"z{n}" for n in range(count)], 20.0 * count), ["a", "b"], 50.0)
    zones = divide(plan, [Device(name="VAV", type="vav", room="a")])
    layout = summarise(build_mesh(zones), zones, 3.0)
    expected = np.minimum.outer(layout.floor_m2, layout.floor_m2) / (count + 2) * (1 - np.eye(count + 2))
    np.testing.assert_allclose(layout.contact_matrix(), expected, rtol=1e-5)
    assert count < 10 or len(layout.contact_m2) == count + 2

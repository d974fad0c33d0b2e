"""The programs that take the time, lowered for CUDA. That needs no GPU, and none of them is run on one."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from physics_kit import a_day, make_twin, office_codes, row, setpoints

from bldgctl.control.env.observation import View
from bldgctl.control.rl import sac, sac_loop
from bldgctl.control.rl.networks import Scaling
from bldgctl.physics.simulator import start, step
from bldgctl.portfolio.synthetic.floors import generate_floor
from bldgctl.twin.model import reduced_model

pytestmark = pytest.mark.slow


def lowered(program, *arguments):
    def is_array(leaf):
        return eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)

    arrays, rest = eqx.partition(arguments, is_array)
    traced = jax.jit(lambda arrays: program(*eqx.combine(arrays, rest))).trace(arrays)
    return traced.lower(lowering_platforms=("cuda",)).as_text()


def faults(text):
    products = [line for line in text.splitlines() if re.search(r"stablehlo\.(dot|convolution)", line)]
    assert products
    found = {
        "float64": re.search(r"[<x]f64>", text),
        "host": re.search(r"callback|lapack|stablehlo\.(infeed|outfeed|send|recv)", text),
        "precision": any("HIGHEST" not in line or "f16>" in line for line in products),
    }
    return [name for name, fault in found.items() if fault]


def test_the_check_finds_each_fault():
    with jax.enable_x64():
        text = lowered(lambda x: jnp.dot(x, x, precision="default"), jnp.eye(2, dtype=jnp.float64))
    assert faults(text) == ["float64", "precision"]
    with pytest.raises(ValueError, match="lowering platform"):  # with no GPU, a callback cannot even lower
        lowered(lambda x: jax.pure_callback(np.sin, x, x), jnp.eye(2))


@pytest.fixture(scope="module")
def large():
    twin = make_twin(generate_floor(0, 110, 2200, cutouts=False).codes(0.5))
    assert twin.layout.neighbours.order.stages
    return twin


@pytest.mark.parametrize("solver", ["reduced", "grid"])
def test_a_step_also_has_no_scatter_whose_order_could_vary(large, solver):
    twin = large if solver == "reduced" else make_twin(office_codes(floors=2))
    model, now = twin.model(solver), row(a_day(len(twin.zones.names)), 0)
    text = lowered(step, model, jax.eval_shape(start, model, now, jax.random.key(0)), setpoints(), now)
    assert not faults(text) and "scatter" not in text


@pytest.mark.parametrize("derivative", [jax.grad])
def test_a_gradient(large, derivative):
    def warmth(furniture, structure, day):
        model = reduced_model(structure, large.params | {"furniture": furniture}, 300.0)
        state = start(model, row(day, 0), jax.random.key(0))
        return jax.lax.scan(lambda state, now: step(model, state, setpoints(), now), state, day)[
            1
        ].zone_c.sum()

    assert not faults(
        lowered(derivative(warmth), jnp.float32(6), large.structure, a_day(len(large.zones.names)))
    )


def test_a_sac_update():
    hyper, zeros = sac.SacHyper(), np.zeros
    view = View(common=zeros(5), handlers=zeros((2, 3)), weight=zeros(2), water=zeros(()))
    rows = zeros((sac_loop.BLOCK, sac.CRITIC_STEPS, hyper.batch), int)
    batches = sac_loop._rows(sac_loop._empty(view, handlers=2, fields=2, rows=1), rows)
    learner, scaling = sac.new_learner(0, hyper, 8, 2, start=jnp.zeros(3)), Scaling(jnp.zeros(8), jnp.ones(8))
    assert not faults(lowered(sac.update, hyper, learner, scaling, batches, jax.random.key(0), jnp.ones(())))

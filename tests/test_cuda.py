"""The programs that take the time, lowered for CUDA. That needs no GPU, and none of them is run on one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hot_programs import PROGRAMS, jitted, synthetic_twin

pytestmark = pytest.mark.slow


def lowered(program, *arguments):
    compiled, arrays = jitted(program, arguments)
    return compiled.trace(arrays).lower(lowering_platforms=("cuda",)).as_text()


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
def large(tmp_path_factory):
    twin = synthetic_twin(tmp_path_factory.mktemp("cuda"), 110, 2200, 0.5)
    assert twin.layout.neighbours.order.stages
    return twin


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_hot_program_suits_a_gpu(large, name):
    program, arguments = PROGRAMS[name](large, 2)
    text = lowered(program, *arguments)
    assert not faults(text)
    assert not (name.endswith("steps") and "scatter" in text), "the order of a scatter's sums may vary"


def test_no_trial_calls_lapack_which_can_deadlock_a_cpu(large):
    compiled, arrays = jitted(*PROGRAMS["trials"](large, 2))
    assert "lapack" not in compiled.lower(arrays).as_text()

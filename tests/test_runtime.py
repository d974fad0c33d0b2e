"""Choosing a device, as far as a machine with no GPU can show."""

import os
import subprocess
import sys
from pathlib import Path
from threading import Barrier

import jax
import pytest

from bldgctl import runtime
from bldgctl.errors import InputError
from bldgctl.portfolio.jobs import pools
from bldgctl.portfolio.jobs.stages import Stage
from bldgctl.portfolio.jobs.worker import Job

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="is about a machine with no GPU")


def started(device, **environment):
    code = (
        "import os, jax, bldgctl.api, bldgctl.runtime as runtime\n"
        f"runtime.use_device({device!r})\n"
        "print(jax.numpy.zeros(1).device.platform, os.environ['XLA_PYTHON_CLIENT_PREALLOCATE'])"
    )
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("XLA_PYTHON")}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_platform_with_no_device_is_explained_and_the_cpu_never_starts_it():
    assert "InputError: JAX_PLATFORMS is 'cuda'" in started(None, JAX_PLATFORMS="cuda").stderr
    assert started("cpu", JAX_PLATFORMS="cuda").stdout.split() == ["cpu", "false"]


@pytest.fixture
def any_platform():
    before = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", None)
    yield
    jax.config.update("jax_platforms", before)
    jax.config.update("jax_default_device", None)


@pytest.mark.parametrize(
    ("plugin", "visible", "failure", "said"),
    [
        (False, "0", "Unknown backend", "cuda extra"),
        (True, "", "Unknown backend", "CUDA_VISIBLE_DEVICES"),
        (True, "0", "Unable to initialize backend 'cuda': driver is too old", "driver is too old"),
        (True, "0", "Unknown backend", "nvidia-smi"),
    ],
)
def test_a_missing_gpu_names_its_cause(any_platform, monkeypatch, plugin, visible, failure, said):
    def devices(kind):
        raise RuntimeError(failure)

    monkeypatch.setattr(runtime, "_has_gpu_plugin", lambda: plugin)
    monkeypatch.setattr(jax, "devices", devices)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    with pytest.raises(InputError, match=said):
        runtime.use_device("gpu")


def test_a_gpu_is_chosen_by_its_number(any_platform, monkeypatch):
    cpu = jax.devices()[0]
    monkeypatch.setattr(jax, "devices", lambda kind: ["another", cpu])
    runtime.use_device("gpu:1")
    assert jax.config.values["jax_default_device"] is cpu
    with pytest.raises(InputError, match="JAX sees 2"):
        runtime.use_device("gpu:2")


@pytest.mark.parametrize(
    ("visible", "stage", "expected"),
    [
        ("4,7", "calibrate", {"4", "7"}),
        ("4", "calibrate", {None}),
        ("4,7", "calibrate --device gpu:1", {None}),
    ],
)
def test_jobs_that_run_together_take_a_gpu_each(monkeypatch, visible, stage, expected):
    both = Barrier(2, timeout=30)

    def work(job, tether):
        both.wait()
        return job.gpu

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr(pools, "work", work)
    with pools.pool(2, None) as submit:
        futures = [submit(Job(None, Stage.parse(stage), Path(), False)) for _ in range(2)]
        assert {future.result() for future in futures} == expected

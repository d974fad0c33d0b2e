"""Where JAX runs, how it compiles, and where it keeps what it has compiled."""

import os
from contextlib import suppress
from pathlib import Path

import jax
import jaxlib
from filelock import FileLock
from platformdirs import user_cache_path

from bldgctl.errors import InputError, suggest

QUICK_COMPILING = "--xla_cpu_use_fusion_emitters=false --xla_llvm_disable_expensive_passes=true"
"""Our programs are many small kernels, which these flags compile in half the time and run as fast."""


def use_device(device: str | None = None) -> None:
    """Choose the device, and keep compiled programs between runs. Call it before any JAX work."""
    if jaxlib.__version__.startswith("0.10."):  # XLA aborts on a flag that it does not know
        os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with suppress(OSError):  # without a cache, runs only start more slowly
            _use_cache(user_cache_path("bldgctl") / "jax")
    # A GPU would otherwise multiply single-precision matrices with ten bits.
    jax.config.update("jax_default_matmul_precision", "highest")
    if device is None:
        return
    if device not in ("cpu", "gpu"):
        raise InputError(f"There is no device '{device}'. {suggest(device, ('cpu', 'gpu'))}")
    try:
        jax.config.update("jax_default_device", jax.devices(device)[0])
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU. Install the cuda extra (`pip install '.[cuda]'`), or use --device cpu."
        ) from None


def _use_cache(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # JAX writes an entry and then its time. A run killed between the two would stop all later caching.
    with FileLock(folder / ".lockfile", timeout=10):
        for entry in folder.glob("*-cache"):
            stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
            if not stamp.exists() or not stamp.stat().st_size:
                entry.unlink()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", 2**29)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

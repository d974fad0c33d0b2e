"""Where JAX runs, and where it keeps what it has compiled."""

import os
from contextlib import suppress

import jax
from platformdirs import user_cache_path

from bldgctl.errors import InputError, suggest


def use_device(device: str | None = None) -> None:
    """Choose the device, and keep compiled programs between runs. Call it before any JAX work."""
    if jax.config.jax_compilation_cache_dir is None:
        folder = user_cache_path("bldgctl") / "jax"
        with suppress(OSError):  # without a cache, runs only start more slowly
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_compilation_cache_max_size", 2**29)
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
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

"""Where JAX runs, how it compiles, and where it keeps what it has compiled."""

import os
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import jax
import jaxlib
from filelock import FileLock
from platformdirs import user_cache_path

from bldgctl.errors import InputError, suggest

CPU_FLAGS = {
    # Our programs are many small kernels, which these two compile in half the time and run as fast.
    "--xla_cpu_use_fusion_emitters": "false",
    "--xla_llvm_disable_expensive_passes": "true",
    # YNNPACK keeps the matrix products. It is up to 30 times slower than XLA at summing a broadcast product.
    "--xla_cpu_experimental_ynn_fusion_type": "individual_dot",
}


def use_device(device: str | None = None) -> None:
    """Choose the device, and keep compiled programs between runs. Call it before any JAX work.

    `device` is `cpu`, `gpu`, or `gpu:N` for one of several, counted from 0. None takes a GPU if there is one.
    """
    if device is not None and not re.fullmatch(r"cpu|gpu(:[0-9]+)?", device):
        raise InputError(f"There is no device '{device}'. {suggest(device, ('cpu', 'gpu', 'gpu:1'))}")
    # JAX would otherwise take three quarters of a GPU's memory as it starts, and leave none for others.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if jaxlib.__version__.startswith("0.10."):  # XLA aborts on a flag that it does not know
        given = os.environ.get("XLA_FLAGS", "")
        if not given or given.lstrip().startswith("-"):  # otherwise it names a file of flags
            ours = [f"{flag}={value}" for flag, value in CPU_FLAGS.items() if flag not in given]
            os.environ["XLA_FLAGS"] = " ".join([given, *ours]).strip()
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with suppress(OSError):  # without a cache, runs only start more slowly
            _use_cache(user_cache_path("bldgctl") / "jax")
    # A GPU would otherwise multiply single-precision matrices with ten bits.
    jax.config.update("jax_default_matmul_precision", "highest")
    if device == "cpu":  # so that CUDA does not start, and cannot fail
        jax.config.update("jax_platforms", "cpu")
    kind, _, number = (device or "").partition(":")
    try:
        found = jax.devices(kind or None)
    except (AssertionError, RuntimeError) as error:  # the first is JAX's answer to a platform with no device
        raise InputError(_why_not(error)) from None
    if int(number or 0) >= len(found):
        raise InputError(f"There is no {device}: JAX sees {len(found)}, counted from 0. Choose one of those.")
    if device is not None:
        jax.config.update("jax_default_device", found[int(number or 0)])


def _why_not(error: Exception) -> str:
    platforms, visible = jax.config.values["jax_platforms"], os.environ.get("CUDA_VISIBLE_DEVICES")
    if platforms == "cpu" and os.environ.get("JAX_PLATFORMS") != "cpu":
        return "This process has already chosen the CPU, and so did not start CUDA. Use the GPU in a new one."
    if platforms and not {"cuda", "gpu", "rocm"} & set(platforms.split(",")):
        return f"JAX_PLATFORMS is '{platforms}', which offers no such device. Unset it."
    if not _has_gpu_plugin():
        cause = "JAX has no GPU support installed. Install the cuda extra (`pip install '.[cuda]'`)"
    elif visible in ("", "-1"):
        cause = f"CUDA_VISIBLE_DEVICES is '{visible}', which hides every GPU. Unset it"
    elif "initialize" in str(error):
        cause = f"The GPU did not start ({str(error).splitlines()[0]}). Check the driver with `nvidia-smi`"
    else:
        cause = "JAX finds no GPU. Check that `nvidia-smi` lists one"
    asked = f"JAX_PLATFORMS is '{platforms}'. " if platforms else ""
    return f"{asked}{cause}, or use --device cpu."


def _has_gpu_plugin() -> bool:
    return bool(metadata.entry_points(group="jax_plugins"))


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

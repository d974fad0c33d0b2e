"""Where jobs run: on this machine, or on a Dask cluster."""

import logging
import os
import subprocess
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import cycle, islice
from queue import SimpleQueue
from typing import Any

from bldgctl.errors import InputError
from bldgctl.portfolio.jobs.worker import Job, Outcome, work

log = logging.getLogger(__name__)

Submit = Callable[[Job], Future[Any]]
CONNECT_S = 10


def pool(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Submit]:
    if jobs is not None and scheduler is not None:
        raise InputError("A cluster runs a job in each of its threads. Leave out --jobs or --scheduler.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address, or leave it out to use this machine.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}.")
    return _local(jobs or _default_jobs()) if scheduler is None else _cluster(scheduler)


def _default_jobs() -> int:
    """A stage keeps up to about two cores busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores // 2)


def _gpus() -> list[str]:
    """The NVIDIA GPUs that this process may use, as CUDA_VISIBLE_DEVICES names them."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name.strip() for name in visible.split(",") if name.strip()]
    with suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.run(query, capture_output=True, text=True, check=True, timeout=30).stdout.split()
    return []


@contextmanager
def _local(jobs: int) -> Iterator[Submit]:
    tether, far_end = os.pipe()
    threads = ThreadPoolExecutor(jobs)
    seats: SimpleQueue[str | None] = SimpleQueue()
    gpus: list[Any] = _gpus()
    for gpu in islice(cycle(gpus if len(gpus) > 1 else [None]), jobs):
        seats.put(gpu)

    def seated(job: Job) -> tuple[Outcome, dict[str, Any]]:
        """Jobs that run together are spread over the GPUs, unless the stage names one."""
        gpu, chosen = seats.get(), any("gpu:" in option for option in job.stage.options)
        try:
            return work(job._replace(gpu=None if chosen else gpu), tether)
        finally:
            seats.put(gpu)

    try:
        yield lambda job: threads.submit(seated, job)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        os.close(far_end)
        threads.shutdown()
        os.close(tether)


@contextmanager
def _cluster(address: str) -> Iterator[Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra. Run `pip install '.[dask]'` in the checkout."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Give the address that `dask scheduler` prints, "
            "such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            log.warning("The cluster has no workers yet. The jobs wait for them.")
        executor = client.get_executor(pure=False)

        def submit(job: Job) -> Future[Any]:
            try:
                return executor.submit(work, job)
            except Exception as error:  # Dask has no one class for a scheduler that has gone
                failed: Future[Any] = Future()
                failed.set_exception(error)
                return failed

        yield submit

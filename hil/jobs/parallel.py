"""Independent jobs on every core, or on a Dask cluster, with one BLAS thread each."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from radiotrack.errors import InputError, JobError

Outcome = TypeVar("Outcome")
Progress = Callable[[int, int], object]
"""Told how many jobs are done, and of how many."""

_CONNECT_S = 10


def spread(
    work: Callable[..., Outcome],
    jobs: Sequence[tuple[Any, ...]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """The number and the outcome of ``work(*job)`` for each job, as they finish.

    Args:
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask scheduler, whose workers have radiotrack installed.
    """
    if scheduler is not None:
        yield from _on_cluster(work, jobs, scheduler)
        return
    from joblib import Parallel, cpu_count, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        count = min(workers or cpu_count(), len(jobs) or 1)
        pool = Parallel(count, return_as="generator_unordered" if count > 1 else "generator")
    yield from pool(delayed(_alone)(number, work, job) for number, job in enumerate(jobs))


def _alone(number: int, work: Callable[..., Outcome], job: tuple[Any, ...]) -> tuple[int, Outcome]:
    """More threads would oversubscribe the cores, and could change the rounding."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return number, work(*job)


def _on_cluster(
    work: Callable[..., Outcome], jobs: Sequence[tuple[Any, ...]], address: str
) -> Iterator[tuple[int, Outcome]]:
    """The scheduler gives the jobs of a worker that dies to the others."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install radiotrack with its extra, cluster"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise JobError(f"no Dask scheduler answers at {address}") from None
    with client:
        futures = [client.submit(_alone, n, work, job, pure=False) for n, job in enumerate(jobs)]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except (KilledWorker, CancelledError) as error:
                raise JobError(f"the cluster at {address} failed: {error}") from None
            future.release()

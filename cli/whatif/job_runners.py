"""Runs a study's jobs: serially, in forked processes that share the trace, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version
from typing import Any

from ...analysis.whatif.trace.columns import Trace
from ...events import InputError
from .common import JobRunner

Function = Callable[[Trace, Any], Any]

DISTRIBUTION = "cachetap"
LONG_SECONDS = 0.5  # of remaining work; below this, processes cost more than they save
LARGE_REQUESTS = 1_000_000  # a trace this long goes parallel without timing a first job
CONNECT_SECONDS = 5
POLL_SECONDS = 0.5

_worker_function: list[Callable[[Any], Any]] = []


def local_runner(processes: int | None) -> JobRunner:
    """Return a runner that uses `processes` processes, or by default all cores if the work is long."""

    def run_jobs(function: Function, trace: Trace, jobs: Iterable[Any]) -> list[Any]:
        pending = list(jobs)
        results: list[Any] = []
        count = processes or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1)
        is_long = processes is not None or len(trace) >= LARGE_REQUESTS
        started = time.process_time()
        while pending:
            if is_long and min(count, len(pending)) > 1:
                return results + _run_forked(partial(function, trace), pending, min(count, len(pending)))
            results.append(function(trace, pending.pop(0)))
            is_long = (time.process_time() - started) / len(results) * len(pending) > LONG_SECONDS
        return results

    return run_jobs


def _run_forked(run: Callable[[Any], Any], jobs: list[Any], count: int) -> list[Any]:
    """Run jobs in forked processes. They only read the trace, so its memory pages stay shared."""
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import active_children, get_context

    others = set(active_children())
    with ProcessPoolExecutor(count, get_context("fork"), _init_worker, (run, os.getpid())) as pool:
        try:
            return [future.result() for future in [pool.submit(_run, job) for job in jobs]]
        except BrokenProcessPool:
            raise InputError("a replay's process was killed, perhaps for memory. Try --processes 1") from None
        except BaseException:
            for child in set(active_children()) - others:
                child.kill()
            raise


def _init_worker(run: Callable[[Any], Any], parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles it
    threading.Thread(target=exit_with_parent, daemon=True).start()
    _worker_function[:] = [run]


def _run(job: Any) -> Any:
    return _worker_function[0](job)


def dask_runner(address: str) -> JobRunner:
    """Return a runner that uses the Dask scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cachetap[cluster]'") from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)

    def run_jobs(function: Function, trace: Trace, jobs: Iterable[Any]) -> list[Any]:
        try:
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask's errors for a bad address, refusal or protocol share no class
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        with client:
            try:
                workers = _workers(client, address)
                [shared] = client.scatter([trace], workers=workers, broadcast=True, hash=False)
                futures = [client.submit(function, shared, job, pure=False, workers=workers) for job in jobs]
                for future in futures:
                    while not future.done():  # Dask would wait forever for workers that are gone
                        try:
                            future.exception(timeout=POLL_SECONDS)
                        except TimeoutError:
                            if client.nthreads().keys().isdisjoint(workers):
                                raise OSError("its workers have left") from None
                return list(client.gather(futures))
            except (OSError, dask.KilledWorker, dask.CancelledError) as error:
                raise InputError(f"the Dask cluster at {address} failed: {error}") from None

    return run_jobs


def _workers(client: Any, address: str) -> list[str]:
    """Return the cluster's workers, after checking that all have this version of cachetap.

    The check runs a standard library function, so it works on a worker that lacks cachetap.
    """
    wanted = _own_version()
    versions = client.run(version, DISTRIBUTION, on_error="return")
    if not versions:
        raise InputError(f"the Dask scheduler at {address} has no workers")
    for worker, worker_version in sorted(versions.items()):
        if worker_version != wanted:
            has = f"has cachetap {worker_version}" if isinstance(worker_version, str) else "lacks cachetap"
            raise InputError(f"the Dask worker {worker} {has}. Install cachetap {wanted} on every worker")
    return sorted(versions)


def _own_version() -> str:
    return version(DISTRIBUTION)

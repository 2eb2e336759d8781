"""Runs a study's jobs: in turn, in processes that share the trace, or on a Dask cluster."""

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
from .common import Sweep

Function = Callable[[Trace, Any], Any]

DISTRIBUTION = "cachetap"
LONG_SECONDS = 0.5  # of work, below which processes cost more than they save
LARGE_REQUESTS = 1_000_000  # in a trace, from which even the first job is not waited for
CONNECT_SECONDS = 5
POLL_SECONDS = 0.5

_inherited: list[Callable[[Any], Any]] = []


def on_this_machine(processes: int | None) -> Sweep:
    def sweep(function: Function, trace: Trace, jobs: Iterable[Any]) -> list[Any]:
        waiting = list(jobs)
        results: list[Any] = []
        count = processes or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1)
        is_long = processes is not None or len(trace) >= LARGE_REQUESTS
        began = time.process_time()
        while waiting:
            if is_long and min(count, len(waiting)) > 1:
                return results + _forked(partial(function, trace), waiting, min(count, len(waiting)))
            results.append(function(trace, waiting.pop(0)))
            is_long = (time.process_time() - began) / len(results) * len(waiting) > LONG_SECONDS
        return results

    return sweep


def _forked(run: Callable[[Any], Any], jobs: list[Any], count: int) -> list[Any]:
    """The children only read the trace, so its pages stay shared."""
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import active_children, get_context

    others = set(active_children())
    with ProcessPoolExecutor(count, get_context("fork"), _adopt, (run, os.getpid())) as pool:
        try:
            return [future.result() for future in [pool.submit(_run, job) for job in jobs]]
        except BrokenProcessPool:
            raise InputError("a replay's process was killed, perhaps for memory. Try --processes 1") from None
        except BaseException:
            for child in set(active_children()) - others:
                child.kill()
            raise


def _adopt(run: Callable[[Any], Any], parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent acts on it
    threading.Thread(target=end_with_parent, daemon=True).start()
    _inherited[:] = [run]


def _run(job: Any) -> Any:
    return _inherited[0](job)


def on_cluster(address: str) -> Sweep:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cachetap[cluster]'") from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)

    def sweep(function: Function, trace: Trace, jobs: Iterable[Any]) -> list[Any]:
        try:
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask has no one class for a bad address, a refusal and another protocol
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        with client:
            try:
                workers = _workers(client, address)
                [shared] = client.scatter([trace], workers=workers, broadcast=True, hash=False)
                futures = [client.submit(function, shared, job, pure=False, workers=workers) for job in jobs]
                for future in futures:
                    while not future.done():  # Dask would wait for ever for workers that are gone
                        try:
                            future.exception(timeout=POLL_SECONDS)
                        except TimeoutError:
                            if client.nthreads().keys().isdisjoint(workers):
                                raise OSError("its workers have left") from None
                return list(client.gather(futures))
            except (OSError, dask.KilledWorker, dask.CancelledError) as error:
                raise InputError(f"the Dask cluster at {address} failed: {error}") from None

    return sweep


def _workers(client: Any, address: str) -> list[str]:
    """They must replay as we would. What asks them is from the standard library, which they all have."""
    wanted = _own_version()
    found = client.run(version, DISTRIBUTION, on_error="return")
    if not found:
        raise InputError(f"the Dask scheduler at {address} has no workers")
    for worker, theirs in sorted(found.items()):
        if theirs != wanted:
            has = f"has cachetap {theirs}" if isinstance(theirs, str) else "lacks cachetap"
            raise InputError(f"the Dask worker {worker} {has}. Install cachetap {wanted} on every worker")
    return sorted(found)


def _own_version() -> str:
    return version(DISTRIBUTION)

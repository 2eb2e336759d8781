import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.webui.browser import chromium

from ..scenarios import SCENARIOS
from . import shop
from .run import Run


@pytest.fixture(scope="module")
def runs(request):
    """Starts every case that a selected test needs, all at once. Maps each to the future of its run."""
    items = [item for item in request.session.items if item.path == request.path]
    cases = {item.callspec.params["case"] for item in items}
    for cache in ("nginx", "squid"):
        if skip_reason := SCENARIOS[cache].skip_reason():
            pytest.skip(skip_reason)
    with shop.event_loop() as call, ThreadPoolExecutor(len(cases)) as pool, contextlib.ExitStack() as stack:
        started = {case: stack.enter_context(Run(case, call)) for case in cases}
        # Starting takes both cores, so no traffic is judged until all have started.
        _wait_for_all([pool.submit(run.prepare) for run in started.values()])
        futures = {case: pool.submit(run.drive) for case, run in started.items()}
        yield futures
        _wait_for_all(futures.values())
        _wait_for_all([pool.submit(run.close) for run in started.values()])


def _wait_for_all(futures):
    """Raises the first error, once no thread is using its lab."""
    for error in [future.exception() for future in futures]:
        if error:
            raise error


@pytest.fixture(scope="module")
def browser(runs):
    with chromium() as browser:
        yield browser


@pytest.fixture
def run(case, runs):
    return runs[case].result()

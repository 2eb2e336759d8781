import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from .errors import LabError
from .recording import record
from .scenarios import GENERAL_SCENARIOS, SCENARIOS

pytest.register_assert_rewrite(f"{__package__}.verification.comparison", f"{__package__}.advice.proof")

# A scenario mostly waits for its schedule, so a few at once fit on two cores.
_SCENARIOS_AT_ONCE = 3


def _record_with_retries(name, folder):
    """Record, with up to two retries: a server can die, or tcpdump drop a packet. cachetap plays no part."""
    for _ in range(2):
        try:
            return record(name, folder)
        except LabError as error:
            warnings.warn(f"recording {name} again: {error}", stacklevel=1)
    return record(name, folder)


@pytest.fixture(scope="session")
def recordings(request, tmp_path_factory):
    """Starts recording every scenario that a selected test needs, each once. Maps names to futures."""
    wanted = {
        item.callspec.params.get("scenario") for item in request.session.items if hasattr(item, "callspec")
    }
    if any("general_recordings" in item.fixturenames for item in request.session.items):
        wanted |= GENERAL_SCENARIOS.keys()
    names = [name for name, scenario in SCENARIOS.items() if name in wanted and not scenario.skip_reason()]
    names.sort(key=lambda name: SCENARIOS[name].after_traffic is None)  # The longest first.
    folder = tmp_path_factory.mktemp("lab")
    pool = ThreadPoolExecutor(_SCENARIOS_AT_ONCE)
    yield {name: pool.submit(_record_with_retries, name, folder) for name in names}
    pool.shutdown(cancel_futures=True)


@pytest.fixture
def recording(scenario, recordings):
    """The recording of the scenario that the test's `scenario` parameter names."""
    if skip_reason := SCENARIOS[scenario].skip_reason():
        pytest.skip(skip_reason)
    return recordings[scenario].result()


@pytest.fixture(scope="session")
def general_recordings(recordings):
    """The recordings of the general scenarios that can run here."""
    available = [recordings[name].result() for name in GENERAL_SCENARIOS if name in recordings]
    if len(available) < len(GENERAL_SCENARIOS):
        pytest.skip("some general scenarios cannot run here")
    return available

import pytest

from ..scenarios import SCENARIOS
from .lab import running
from .network import run

pytestmark = pytest.mark.lab


def _is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return stat.read().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_topology_that_fails_half_way_leaves_nothing():
    scenario = SCENARIOS["nginx"]
    if skip_reason := scenario.skip_reason():
        pytest.skip(skip_reason)
    labs, pids = [], []

    def failing_topology(lab):
        scenario.topology(lab)
        labs.append(lab)
        for server in (lab.origin, *lab.proxies):
            pids.extend(run("ip", "netns", "pids", server.host.namespace).split())
        raise RuntimeError("half way")

    with pytest.raises(RuntimeError, match="half way"), running(failing_topology):
        pass

    (lab,) = labs
    assert pids
    assert not [pid for pid in pids if _is_running(pid)]
    assert lab.network.prefix not in run("ip", "netns", "list")
    assert not lab.folder.exists()

import pytest

from . import traffic
from .proof import Case, prove, require
from .traffic_server import TrafficServer

pytestmark = pytest.mark.lab

CASES = {
    "well configured": Case(None, traffic.PAGES),
    "unknown marketing parameter": Case("query_variant", traffic.MARKETING),
    "reloads": Case(
        "reload", traffic.RELOADS, {"records": "CONFIG proxy.config.http.cache.ignore_client_no_cache INT 0"}
    ),
    "shared credentials": Case("private_shared", traffic.TOKENS),
}


@pytest.mark.parametrize("name", CASES)
def test_the_advice_does_what_it_predicts(name, tmp_path):
    require("traffic_server")
    prove(TrafficServer, CASES[name], tmp_path)

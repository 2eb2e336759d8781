import pytest

from . import traffic
from .caches import Squid
from .proof import Case, prove, require

pytestmark = pytest.mark.lab

CASES = {
    "well configured": Case(None, traffic.PAGES),
    "unknown marketing parameter": Case("query_variant", traffic.MARKETING),
    "Vary: Cookie": Case("vary", traffic.BY_COOKIE),
    "pages with no lifetime": Case("no_lifetime", traffic.PAGES_WITH_NO_LIFETIME),
    "404": Case("uncached_status", traffic.MISSING),
    "301": Case("uncached_status", traffic.MOVED),
    "reloads": Case("reload", traffic.RELOADS),
    "stampede": Case("uncollapsed", traffic.STAMPEDES),
    "keep-alive": Case(
        "no_keep_alive",
        traffic.UNIQUE,
        {"own": "server_persistent_connections off"},
        "wait",
        origin_delay_s=0.02,
    ),
    "size limit": Case("too_large", traffic.LARGE),
    "small store": Case("small_store", traffic.MANY_OBJECTS, {"own": "cache_mem 1 MB"}),
    "ranges": Case("partial", traffic.RANGES),
    "shared credentials": Case("private_shared", traffic.TOKENS),
}


@pytest.mark.parametrize("name", CASES)
def test_the_advice_does_what_it_predicts(name, tmp_path):
    require("squid")
    prove(Squid, CASES[name], tmp_path)

import pytest

from . import traffic
from .caches import Nginx
from .proof import Case, prove, require

pytestmark = pytest.mark.lab


def _key(variable):
    return {"location": f"proxy_cache_key $host{variable};"}


CASES = {
    "well configured": Case(None, traffic.PAGES),
    "unknown marketing parameter": Case("query_variant", traffic.MARKETING),
    "utm on two sites": Case("query_variant", traffic.WELL_KNOWN_MARKETING),
    "marketing, with an own key": Case(
        "query_variant", traffic.MARKETING, _key("$request_uri"), later_settings=_key("$cachetap_uri")
    ),
    "parameter order": Case("query_order", traffic.SHUFFLED),
    "order, with an own key": Case(
        "query_order", traffic.SHUFFLED, _key("$request_uri"), later_settings=_key("$cachetap_sorted_uri")
    ),
    "Set-Cookie on files": Case("set_cookie", traffic.FILES_SETTING_COOKIES),
    "Vary: User-Agent": Case("vary", traffic.BY_AGENT),
    "PHP session": Case("no_store", traffic.SESSION),
    "files with no lifetime": Case("no_lifetime", traffic.FILES_WITH_NO_LIFETIME),
    "short lifetime": Case("expired", traffic.BRIEF),
    "no revalidation": Case("no_revalidation", traffic.BRIEF, gains="origin_bytes"),
    "no validator": Case("no_validator", traffic.UNVALIDATED, gains="origin_bytes"),
    "stale-while-revalidate": Case("blocking_refresh", traffic.REFRESHED),
    "404": Case("uncached_status", traffic.MISSING),
    "301": Case("uncached_status", traffic.MOVED),
    "stampede": Case("uncollapsed", traffic.STAMPEDES),
    "lock": Case("lock_wait", traffic.SLOW_STAMPEDES, {"location": "proxy_cache_lock on;"}, "wait"),
    "keep-alive": Case("no_keep_alive", traffic.UNIQUE, gains="wait", origin_delay_s=0.02),
    "buffering off": Case("refetched", traffic.PAGES, {"location": "proxy_buffering off;"}),
    "small slices": Case(
        "slices",
        traffic.LARGE_ONCE,
        {
            "location": "slice 64k;\nproxy_cache_key $request_uri$slice_range;\n"
            "proxy_set_header Range $slice_range;"
        },
        "wait",
    ),
    "shared credentials": Case("private_shared", traffic.TOKENS),
    "ignored private": Case(
        "private_shared",
        traffic.in_turn("/account", cookies=True, rounds=3, gap_s=0.8),
        {"location": "proxy_ignore_headers Cache-Control;\nproxy_cache_valid 1m;"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_advice_does_what_it_predicts(name, tmp_path):
    require("nginx")
    prove(Nginx, CASES[name], tmp_path)

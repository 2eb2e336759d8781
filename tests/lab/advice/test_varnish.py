import pytest

from . import traffic
from .caches import Varnish
from .proof import Case, prove, require

pytestmark = pytest.mark.lab

_IGNORING_PRIVACY = """
sub vcl_recv { return (hash); }
sub vcl_backend_response { set beresp.ttl = 60s; return (deliver); }
"""
_ANONYMOUS = "sub vcl_deliver { unset resp.http.Via; unset resp.http.X-Varnish; }"
CASES = {
    "well configured": Case(None, traffic.PAGES, {"own": _ANONYMOUS}),
    "unknown marketing parameter": Case("query_variant", traffic.MARKETING),
    "parameter order": Case("query_order", traffic.SHUFFLED),
    "cookies on static files": Case("request_cookie", traffic.STATIC_WITH_COOKIES),
    "cookies and marketing": Case("request_cookie", traffic.MARKETING_WITH_COOKIES),
    "shared cookies": Case("private_shared", traffic.PAGES_SETTING_COOKIES, {"own": _IGNORING_PRIVACY}),
    "Set-Cookie on pages": Case("set_cookie", traffic.PAGES_SETTING_COOKIES),
    "Vary: User-Agent": Case("vary", traffic.BY_AGENT),
    "private for all": Case("private", traffic.PRIVATE),
    "no revalidation": Case(
        "no_revalidation", traffic.BRIEF, {"options": "-pdefault_grace=0"}, "origin_bytes"
    ),
    "small store": Case("small_store", traffic.MANY_OBJECTS, {"storage": "-s malloc,1m"}),
    "ignored privacy": Case("private_shared", traffic.TOKENS, {"own": _IGNORING_PRIVACY}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_advice_does_what_it_predicts(name, tmp_path):
    require("varnishd")
    prove(Varnish, CASES[name], tmp_path)

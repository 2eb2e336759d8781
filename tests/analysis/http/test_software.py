"""The headers and log fields are those of the real caches in their stock configurations."""

import pytest

from cachetap.analysis.http.software import software_logging, software_serving

from ..traffic import Traffic

_LOWER_CASE = {"is_lower_case": True}


def software_relaying(forwarded, received, changed):
    traffic = Traffic().warm_up()
    traffic.request(1.0, "/a", 0.102, gets=received | changed)
    traffic.fetch(1.001, "/a", sends=forwarded, gets=received)
    [chain] = traffic.chains()
    assert chain.outcome == "miss"
    return software_serving(chain)


@pytest.mark.parametrize(
    ("forwarded", "changed", "software"),
    [
        ({"via": "http/1.1 traffic_server[1] (ApacheTrafficServer/9.2.5)"}, {}, "traffic_server"),
        ({}, {"server": "ATS/9.2.5"}, "traffic_server"),
        ({"x_forwarded_server": "example.org"}, {}, "apache"),
        ({}, _LOWER_CASE, "haproxy"),
        ({}, {}, None),
    ],
)
def test_a_cache_is_known_by_what_it_changes(forwarded, changed, software):
    assert software_relaying(forwarded, {"server": "gunicorn"}, changed) == software


@pytest.mark.parametrize(
    "received",
    [
        {"via": "1.1 varnish (Varnish/7.1)", "x_varnish": "2", "age": "0"},
        {"server": "ATS/9.2.5", "age": "0"},
        {"server": "nginx", "x_cache": "MISS"},
        {"cache_status": "edge; fwd=miss"},
    ],
)
def test_haproxy_in_front_of_another_cache_is_taken_for_neither(received):
    assert software_relaying({}, received, _LOWER_CASE) is None


@pytest.mark.parametrize(
    ("result", "route", "software"),
    [
        ("TCP_MISS", "DIRECT", "traffic_server"),
        ("TCP_HIT", "NONE", "traffic_server"),
        ("TCP_MISS", "HIER_DIRECT", "squid"),
        ("cache hit", None, "apache"),
        ("cache miss: attempting entity save", None, "apache"),
        (None, None, None),
    ],
)
def test_a_log_shows_the_software_by_its_result_codes(result, route, software):
    assert software_logging(result, route) == software

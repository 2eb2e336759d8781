import pytest

from cachetap.analysis.http.cache_status import claim_of

from ..traffic import Traffic


@pytest.mark.parametrize(
    ("headers", "claim"),
    [
        ({}, None),
        ({"age": "0"}, None),
        ({"age": "12"}, "hit"),
        ({"age": "12", "x_cache": "HIT from parent, MISS from child"}, "miss"),
        ({"x_cache": "MISS from hit.example"}, "miss"),
        ({"x_cache": "Hit from cloudfront"}, "hit"),
        ({"x_cache": "RefreshHit from cloudfront"}, "revalidated"),
        ({"x_cache": "UPDATING"}, "hit"),
        ({"x_cache": "REVALIDATE from example.org"}, "revalidated"),
        ({"x_cache": "BYPASS"}, "miss"),
        ({"x_varnish": "7 3"}, "hit"),
        ({"x_varnish": "7 3, 9"}, "miss"),
        ({"cache_status": "Origin; fwd=miss, Edge; hit; ttl=3"}, "hit"),
        ({"cache_status": 'Edge; fwd=uri-miss; key="a,b;hit"'}, "miss"),
        ({"cache_status": "Edge; fwd=stale; fwd-status=304"}, "revalidated"),
        ({"cache_status": "Edge; fwd=miss; collapsed"}, "hit"),
    ],
)
def test_the_nearest_caches_claim(headers, claim):
    assert claim_of(Traffic().request(0, "/", gets=headers)) == claim

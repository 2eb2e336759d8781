"""Whatever the traffic, the advice is well-formed and shares nothing personal."""

import random
from itertools import product
from typing import get_args

import pytest

from cachetap.analysis.http.software import Software
from cachetap.analysis.snippets.parameters import is_pattern

from .visits import Visits

CONTROLS = (None, "private", "no-store", "no-cache", "max-age=2", "max-age=600", 'max-age=1, x="$;{"')
VARIES = (None, None, None, "Cookie", "User-Agent", "Accept-Encoding", "Origin", 'x"$;{')
PATHS = ("/a", "/d/1", "/d/2", "/s.css", "/i/p.png", '/d/"$;{', "/%22", "/*")
QUERIES = ("", "", "", "?utm_source={}", "?zq={}", '?"$;{{={}', "?b=1&a={}")


def random_site(rng, software):
    """Each path has headers of its own. Returns the traffic, and the paths whose content is each user's."""
    visits, personal = Visits(software), set(rng.sample(PATHS, 3))
    sites = {}
    for path in PATHS:
        gets = {
            "cache_control": rng.choice(CONTROLS),
            "vary": rng.choice(VARIES),
            "set_cookie": rng.random() < 0.2,
        }
        sites[path] = gets, rng.choice(QUERIES), rng.choice((200, 200, 200, 404, 301, 206))
    requests = list(product(PATHS, range(6)))
    for path, user in rng.sample(requests, len(requests)):
        gets, query, status = sites[path]
        sends, content = {"user_agent": str(user)}, user + 2 if path in personal else 1
        visits.visit(path + query.format(user), user, content, gets, sends, user + 1, status=status)
    return visits, personal


@pytest.mark.parametrize("software", [None, *get_args(Software)])
def test_random_sites(software):
    rng, kinds = random.Random(str(software)), set()
    for _ in range(40):
        visits, personal = random_site(rng, software)
        for kind, finding in visits.findings().items():
            kinds.add(kind)
            assert finding["risk"]
            assert 0 <= finding["predicted"]["hit_ratio"]["after"] <= 1
            for snippet in finding["snippets"]:
                assert '"$;{' not in snippet["text"]
                assert personal.isdisjoint(snippet["urls"])
                if snippet["target"] != "origin":
                    named = [path for path in filter(is_pattern, personal) if "*" not in path]
                    assert not any(
                        f"{path.replace('.', '[.]')}{end}" in snippet["text"]
                        for path in named
                        for end in "|)"
                    )
    assert len(kinds) >= 4

"""The workload for each cause. Each user's turn through the URLs starts at another one."""

from itertools import permutations

from ..traffic.workloads import Request
from .proof import OTHER_SITE, SITE, visits

ALL_NEW = 100  # URLs, so that new ones keep coming, and a fault is not over once the store is warm


def in_turn(template, count=4, **options):
    return visits(lambda rng, user, number: template.format((user + number) % count), **options)


def _marketing(rng, user, number):
    """One name is on no list, and the id beside it matters."""
    tags = f"zz_visit={rng.randrange(10**6)}"
    return (f"/page/{user % 2}?{tags}", f"/item?id={4 + user % 2}&{tags}", f"/item?{tags}&id={6 + user % 2}")[
        number % 3
    ]


def _well_known(rng, user, number):
    return f"/page/{number % 3}?utm_source=s{rng.randrange(9)}&gclid={rng.randrange(10**6)}"


def _shuffled(rng, user, number):
    orders = list(permutations([f"id={10 + user + number}", "colour=red", "size=2"]))
    return "/item?" + "&".join(orders[user % len(orders)])


def _reloading(rng, user, number):
    return Request(
        f"/static/{(user + number) % 4}.css", headers={"Cache-Control": "no-cache"} if number else {}
    )


def _ranges(rng, user, number):
    first = (user * 12 + number) * 200
    return Request(f"/static/{(user + number) % 2}.zip", headers={"Range": f"bytes={first}-{first + 4999}"})


def _token(rng, user, number):
    return Request("/careless-api/me", headers={"Authorization": f"Bearer {user}"})


def _expiring(directory):
    """Each request finds its copy expired, since a lifetime of one second may last nearly two."""
    return visits(lambda rng, user, number: f"/{directory}/{user}", rounds=4, gap_s=2.1)


MARKETING = visits(_marketing)
WELL_KNOWN_MARKETING = visits(_well_known, sites=(SITE, OTHER_SITE))
SHUFFLED = visits(_shuffled)
STATIC_WITH_COOKIES = in_turn("/static/{}.css", cookies=True)
FILES_SETTING_COOKIES = in_turn("/tracked/{}.js")
PAGES_SETTING_COOKIES = in_turn("/tracked/{}", 6, cookies=True)
BY_AGENT = in_turn("/by-agent/{}", ALL_NEW)
BY_COOKIE = in_turn("/by-cookie/{}", ALL_NEW, cookies=True)
PRIVATE = in_turn("/closed/{}", cookies=True)
SESSION = in_turn("/session/{}")
PAGES_WITH_NO_LIFETIME = in_turn("/bare/{}")
FILES_WITH_NO_LIFETIME = in_turn("/bare/{}.css")
BRIEF, UNVALIDATED, REFRESHED = map(_expiring, ("brief", "unvalidated", "swr"))
MISSING = in_turn("/missing/{}")
MOVED = in_turn("/moved/{}")
STAMPEDES = visits(lambda rng, user, number: f"/page/{number}", together=True)
SLOW_STAMPEDES = visits(lambda rng, user, number: f"/page/{number}", rounds=5, gap_s=0.65, together=True)
UNIQUE = visits(lambda rng, user, number: f"/page/{user}-{number}", gap_s=0.25)
LARGE = in_turn("/large/{}.zip", 2, rounds=7, gap_s=0.9)
LARGE_ONCE = visits(lambda rng, user, number: f"/large/{user}-{number}.zip", rounds=4, gap_s=1.0)
MANY_OBJECTS = visits(lambda rng, user, number: f"/static/{user}-{number % 9}.png", rounds=54, gap_s=0.12)
PAGES = in_turn("/page/{}")
RELOADS = visits(_reloading)
RANGES = visits(_ranges)
TOKENS = visits(_token, rounds=3, gap_s=0.8)
MARKETING_WITH_COOKIES = visits(_well_known, cookies=True)

"""Makes a seeded trace with a given profile.

Each object gets the exact count of requests that its rank calls for. They are laid round a circle as long as
the trace, from a random point, with gaps drawn from a gamma distribution of shape 1 - beta. Short gaps then
have the density gap^-beta, popularity is untouched, and beta 0 gives independent requests.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from random import Random

from ....events import InputError
from .locality import solve
from .profile import MAX_ALPHA, MAX_BETA, ClassProfile, Profile

DEFAULT_REQUESTS, DEFAULT_RATE, DEFAULT_START = 100_000, 100.0, 1_700_000_000.0
DEFAULT_ALPHA, DEFAULT_BETA, DEFAULT_SIZE = 0.8, 0.5, 10_000.0
OBJECTS_PER_REQUEST, DEVIATIONS_PER_MEAN = 0.3, 2.0
MAX_REQUESTS, MAX_SIZE = 50_000_000, 10**14
SITES = 101
TYPES = {
    "html": ("html", "text/html"),
    "image": ("jpg", "image/jpeg"),
    "multimedia": ("mp4", "video/mp4"),
    "other": ("json", "application/json"),
}

# A request is one integer, its place and then its object, so that it sorts quickly and takes 8 bytes.
OBJECT_BITS, PLACE_BITS, BUCKET_BITS = 26, 37, 8


@dataclass
class Plan:
    """One class, with nothing left open."""

    name: str
    requests: int
    objects: int
    alpha: float
    beta: float
    mean_size: float
    size_deviation: float
    mean_request_size: float | None


def plans(profile: Profile, objects: int | None = None) -> tuple[list[Plan], list[str]]:
    """Also says which parameters could not be followed. `objects` are spread as the profile's own are."""
    total = profile.requests or DEFAULT_REQUESTS
    if total > MAX_REQUESTS:
        raise InputError(f"{total:,} requests are over the limit of {MAX_REQUESTS:,}. Give --requests")
    if objects and objects > total:
        raise InputError(f"{objects:,} objects need at least as many requests, not {total:,}")
    counts = _apportioned(total, [each.share for each in profile.classes.values()])
    classes = [(*item, count) for item, count in zip(profile.classes.items(), counts, strict=True) if count]
    wanted = [count * _objects_per_request(each) for _, each, count in classes]
    found, notices = [], []
    for (name, each, count), distinct in zip(
        classes, _apportioned(objects or round(sum(wanted)), wanted), strict=True
    ):
        exponents = []
        for key, default, limit in (("alpha", DEFAULT_ALPHA, MAX_ALPHA), ("beta", DEFAULT_BETA, MAX_BETA)):
            given = getattr(each, key)
            exponents.append(used := default if given is None else min(max(given, 0), limit))
            if used != given:
                was = "not known" if given is None else f"{given:.2f}"
                notices.append(f"the {key} of {name} is {was}, so {used:g} is used")
        alpha, beta = exponents
        mean = DEFAULT_SIZE if each.mean_size is None else max(each.mean_size, 1)
        deviation = mean * DEVIATIONS_PER_MEAN if each.size_deviation is None else each.size_deviation
        distinct = min(max(distinct, 1), count)
        found.append(Plan(name, count, distinct, alpha, beta, mean, deviation, each.mean_request_size))
    return found, notices


def generate(classes: list[Plan], seed: int, rate: float, start: float) -> Iterator[str]:
    """CSV, a piece at a time. Requests arrive as a Poisson process."""
    random = Random(seed)
    buckets = [array("q") for _ in range(1 << BUCKET_BITS)]
    sizes, kinds = array("q"), bytearray()
    for kind, plan in enumerate(classes):
        counts = zipf_counts(plan.requests, plan.objects, plan.alpha)
        _place(buckets, counts, len(sizes), 1 - plan.beta, random)
        sizes.extend(_sizes(plan, counts, random))
        kinds.extend(bytes([kind]) * plan.objects)

    yield "ts,url,bytes,content_type\n"
    types = [TYPES[plan.name] for plan in classes]
    now, wait, mask = start, random.expovariate, (1 << OBJECT_BITS) - 1
    for bucket in buckets:
        lines = []
        for request in sorted(bucket):
            item = request & mask
            ending, content_type = types[kinds[item]]
            lines.append(
                f"{now:.6f},http://s{item % SITES}.example/{item}.{ending},{sizes[item]},{content_type}\n"
            )
            now += wait(rate)
        yield "".join(lines)


def zipf_counts(requests: int, objects: int, alpha: float) -> "array[int]":
    """By rank: top / rank^alpha, rounded and at least 1, with the top that makes them add up."""

    def runs(top: float) -> Iterator[tuple[int, int]]:
        rank = 1
        while rank <= objects:
            count, last = max(1, int(top * rank**-alpha + 0.5)), objects
            if count > 1 and top * objects**-alpha < count - 0.5:
                last = min(objects, max(rank, int((top / (count - 0.5)) ** (1 / alpha))))
            yield count, last - rank + 1
            rank = last + 1

    top = solve(lambda top: sum(count * ties for count, ties in runs(top)) - requests, 0, requests + 1)
    counts = array("i")
    for count, ties in runs(top):
        counts.extend(array("i", [count]) * ties)
    for extra in range(requests - sum(counts)):
        counts[extra % objects] += 1
    return counts


def _place(
    buckets: "list[array[int]]", counts: "array[int]", first: int, shape: float, random: Random
) -> None:
    length, shift = 1 << PLACE_BITS, PLACE_BITS - BUCKET_BITS
    gamma = random.gammavariate
    for item, count in enumerate(counts, first):
        origin = random.getrandbits(PLACE_BITS)
        buckets[origin >> shift].append(origin << OBJECT_BITS | item)
        if count > 1:
            offsets = array("d", accumulate(gamma(shape, 1) for _ in range(count)))
            scale = length / (offsets.pop() or 1)
            for offset in offsets:
                place = (origin + int(offset * scale)) % length
                buckets[place >> shift].append(place << OBJECT_BITS | item)


def _sizes(plan: Plan, counts: "array[int]", random: Random) -> Iterator[int]:
    """Lognormal, and scaled to the exact mean. A power of the count gives the mean over requests too."""
    sigma = math.sqrt(math.log1p((plan.size_deviation / plan.mean_size) ** 2))
    drawn = array("d", (math.exp(random.gauss(0, sigma)) for _ in counts))
    totals: defaultdict[int, float] = defaultdict(float)
    for count, size in zip(counts, drawn, strict=True):
        totals[count] += size

    def weighted(power: float) -> float:
        return sum(total * count**power for count, total in totals.items())

    tilt = 0.0
    if plan.mean_request_size:
        wanted = plan.mean_request_size * plan.requests / (plan.mean_size * plan.objects)
        tilt = solve(lambda tilt: weighted(tilt + 1) / weighted(tilt) - wanted, -2, 2)
    scale = plan.mean_size * plan.objects / weighted(tilt)
    for count, size in zip(counts, drawn, strict=True):
        yield min(max(1, round(size * scale * count**tilt)), MAX_SIZE)


def _objects_per_request(each: ClassProfile) -> float:
    return min(1, each.objects / each.requests) if each.objects and each.requests else OBJECTS_PER_REQUEST


def _apportioned(total: int, weights: list[float]) -> list[int]:
    ends = [round(total * (reached / sum(weights))) for reached in accumulate(weights)]
    return [end - start for start, end in pairwise([0, *ends])]

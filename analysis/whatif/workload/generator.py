"""Generates a synthetic trace from a profile and a seed.

Each object gets exactly the number of requests that its rank implies. They are placed on a circle as long as
the trace, from a random point, with gaps drawn from a gamma distribution of shape 1 - beta. Short gaps then
have the density gap^-beta, popularity is unchanged, and beta 0 gives independent requests.

The share of objects requested once follows from alpha and the object count, and is not matched. With
`--from`, size is tied to popularity, to match `mean_request_size`.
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

# A request is one integer, its position and then its object, so that it sorts quickly and takes 8 bytes.
OBJECT_BITS, POSITION_BITS, BUCKET_BITS = 26, 37, 8


@dataclass
class ClassParameters:
    """The parameters of one content class, with defaults and limits applied."""

    name: str
    requests: int
    objects: int
    alpha: float
    beta: float
    mean_size: float
    size_deviation: float
    mean_request_size: float | None


def class_parameters(profile: Profile, objects: int | None = None) -> tuple[list[ClassParameters], list[str]]:
    """Return each class's parameters, and a notice for each value that had to be replaced.

    `objects` is divided among the classes in the profile's proportions.
    """
    total = profile.requests or DEFAULT_REQUESTS
    if total > MAX_REQUESTS:
        raise InputError(f"{total:,} requests are over the limit of {MAX_REQUESTS:,}. Give --requests")
    if objects and objects > total:
        raise InputError(f"{objects:,} objects need at least as many requests, not {total:,}")
    counts = _apportion(total, [each.share for each in profile.classes.values()])
    classes = [(*item, count) for item, count in zip(profile.classes.items(), counts, strict=True) if count]
    wanted = [count * _objects_per_request(each) for _, each, count in classes]
    resolved, notices = [], []
    for (name, each, count), distinct in zip(
        classes, _apportion(objects or round(sum(wanted)), wanted), strict=True
    ):
        exponents = []
        for key, default, limit in (("alpha", DEFAULT_ALPHA, MAX_ALPHA), ("beta", DEFAULT_BETA, MAX_BETA)):
            requested = getattr(each, key)
            exponents.append(used := default if requested is None else min(max(requested, 0), limit))
            if used != requested:
                requested_text = "not known" if requested is None else f"{requested:.2f}"
                notices.append(f"the {key} of {name} is {requested_text}, so {used:g} is used")
        alpha, beta = exponents
        mean = DEFAULT_SIZE if each.mean_size is None else max(each.mean_size, 1)
        deviation = mean * DEVIATIONS_PER_MEAN if each.size_deviation is None else each.size_deviation
        distinct = min(max(distinct, 1), count)
        resolved.append(
            ClassParameters(name, count, distinct, alpha, beta, mean, deviation, each.mean_request_size)
        )
    return resolved, notices


def generate(classes: list[ClassParameters], seed: int, rate: float, start: float) -> Iterator[str]:
    """Yield the trace as chunks of CSV. Requests arrive as a Poisson process."""
    random = Random(seed)
    buckets = [array("q") for _ in range(1 << BUCKET_BITS)]
    sizes, kinds = array("q"), bytearray()
    for kind, parameters in enumerate(classes):
        counts = zipf_counts(parameters.requests, parameters.objects, parameters.alpha)
        _place_requests(buckets, counts, len(sizes), 1 - parameters.beta, random)
        sizes.extend(_sizes(parameters, counts, random))
        kinds.extend(bytes([kind]) * parameters.objects)

    yield "ts,url,bytes,content_type\n"
    types = [TYPES[parameters.name] for parameters in classes]
    now, wait, mask = start, random.expovariate, (1 << OBJECT_BITS) - 1
    for bucket in buckets:
        lines = []
        for request in sorted(bucket):
            item = request & mask
            extension, content_type = types[kinds[item]]
            lines.append(
                f"{now:.6f},http://s{item % SITES}.example/{item}.{extension},{sizes[item]},{content_type}\n"
            )
            now += wait(rate)
        yield "".join(lines)


def zipf_counts(requests: int, objects: int, alpha: float) -> "array[int]":
    """Return request counts by rank: top / rank^alpha, rounded and at least 1, summing to `requests`."""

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


def _place_requests(
    buckets: "list[array[int]]", counts: "array[int]", first: int, shape: float, random: Random
) -> None:
    length, shift = 1 << POSITION_BITS, POSITION_BITS - BUCKET_BITS
    gamma = random.gammavariate
    for item, count in enumerate(counts, first):
        first_position = random.getrandbits(POSITION_BITS)
        buckets[first_position >> shift].append(first_position << OBJECT_BITS | item)
        if count > 1:
            offsets = array("d", accumulate(gamma(shape, 1) for _ in range(count)))
            scale = length / (offsets.pop() or 1)
            for offset in offsets:
                position = (first_position + int(offset * scale)) % length
                buckets[position >> shift].append(position << OBJECT_BITS | item)


def _sizes(parameters: ClassParameters, counts: "array[int]", random: Random) -> Iterator[int]:
    """Yield log-normal object sizes, scaled to the exact mean.

    Each is weighted by a power of its request count, so that the mean over requests is met too.
    """
    sigma = math.sqrt(math.log1p((parameters.size_deviation / parameters.mean_size) ** 2))
    drawn = array("d", (math.exp(random.gauss(0, sigma)) for _ in counts))
    totals: defaultdict[int, float] = defaultdict(float)
    for count, size in zip(counts, drawn, strict=True):
        totals[count] += size

    def weighted(power: float) -> float:
        return sum(total * count**power for count, total in totals.items())

    exponent = 0.0
    if parameters.mean_request_size:
        wanted = (
            parameters.mean_request_size * parameters.requests / (parameters.mean_size * parameters.objects)
        )
        exponent = solve(lambda exponent: weighted(exponent + 1) / weighted(exponent) - wanted, -2, 2)
    scale = parameters.mean_size * parameters.objects / weighted(exponent)
    for count, size in zip(counts, drawn, strict=True):
        yield min(max(1, round(size * scale * count**exponent)), MAX_SIZE)


def _objects_per_request(each: ClassProfile) -> float:
    return min(1, each.objects / each.requests) if each.objects and each.requests else OBJECTS_PER_REQUEST


def _apportion(total: int, weights: list[float]) -> list[int]:
    ends = [round(total * (reached / sum(weights))) for reached in accumulate(weights)]
    return [end - start for start, end in pairwise([0, *ends])]

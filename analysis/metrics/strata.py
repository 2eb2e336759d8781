"""Sorts requests into strata of similar requests, so that two recordings can be compared like for like.

Within a site, a stratum is a bucket of paths and a kind. A request is a repeat if its cache has already been
seen with its URL, or with the same content under the same path. Otherwise its outcome depends on what the
store held before the recording, so first hits and first misses are separate kinds. So is the first refetch of
a copy that was stored before the recording, as it depends on that copy's age. Nothing here depends on the
cache's speed, since a change of speed would then move requests between strata.
"""

from collections import Counter

from ...events import Chain, Transaction
from ...events.metrics import StratumSums
from ..common.hash_table import HashTable
from ..http.headers import body_bytes, origin_bytes, rtt_of

# Saved reports hold these numbers. A change to a bucket, a kind or a column needs a new version.
STRATA_VERSION = 1
BUCKETS = 64
KINDS = 4  # a stratum's number is its bucket times this, plus its kind
REPEAT = 0
FIRST_HIT = 1
FIRST_MISS = 2
FIRST_REFETCH = 3
REST = -1  # the number for what is in no stratum
HASH_MODULUS = 1_000_003

COLUMNS = (
    "requests",  # all but tunnels
    "failures",
    "counted",  # those that were classified, or failed
    "hits",  # that did not fail
    "timed",
    "wait",  # in microseconds
    "wait_squares",
    "origin_bytes",
    "origin_bytes_squares",
    "stale_squares",  # of the length of each run of stale hits on one version
)
# Squares are counted in this unit, and their roots capped, so that a second's sums fit the wire's 64 bits.
SQUARE_UNIT = 2**16
_SQUARE_UNIT = SQUARE_UNIT  # a C variable when compiled, which other modules cannot import
MAX_ROOT = 2**31

MAX_SEEN = 100_000  # URLs, and as many contents
MAX_SECONDS = 1e6  # of one wait


class OpenStratum:
    """One second's sums for a stratum."""

    def __init__(self) -> None:
        self.requests = self.failures = self.counted = self.hits = 0
        self.timed = self.wait = self.wait_squares = 0
        self.origin_bytes = self.origin_bytes_squares = self.stale_squares = 0

    def add(self, chain: Chain, outcome: str, is_hit: bool, has_failed: bool) -> None:
        self.requests += 1
        if not (is_hit or has_failed) and outcome == "unknown":
            return
        self.failures += has_failed
        self.counted += 1
        self.hits += is_hit
        wait = chain.rtt if has_failed or chain.client.delivery is not None else rtt_of(chain.client)
        if wait is not None:
            microseconds = _microseconds(wait)
            self.timed += 1
            self.wait += microseconds
            self.wait_squares += _square(microseconds)
        if size := origin_bytes(chain):
            self.origin_bytes += size
            self.origin_bytes_squares += _square(size)

    def close(self) -> StratumSums:
        return (
            self.requests,
            self.failures,
            self.counted,
            self.hits,
            self.timed,
            self.wait,
            self.wait_squares,
            self.origin_bytes,
            self.origin_bytes_squares,
            self.stale_squares,
        )


class Stratifier:
    """Remembers what each cache has been asked for, and whether it has been seen to fetch it."""

    def __init__(self, counters: Counter[str]) -> None:
        # Twice the bucket, plus one once fetched. Such small integers take no memory.
        self.urls = HashTable[int](MAX_SEEN, counters, "seen_url")
        self.contents = HashTable[bool](MAX_SEEN, counters, "seen_content")

    def stratum_of(self, chain: Chain, client: Transaction, is_hit: bool) -> int:
        path, variant = client.path, _variant_of(client)
        if path is None:
            path = ""
        method = client.method
        is_read = method == "GET" or method == "HEAD"
        url = hash((chain.cache.name, client.site, path, is_read, variant))
        known = self.urls.get(url)
        was_fetched: bool | None
        if known is not None:
            state = known
            bucket, was_fetched = state // 2, state % 2 == 1
        else:
            query = path.find("?")
            if query >= 0:
                path = path[:query]
            bucket = bucket_of(path, is_read)
            content = hash((chain.cache.name, client.site, path, is_read, variant, _content_of(client)))
            was_fetched = self.contents.get(content)
            if not was_fetched:
                self.contents.put(content, not is_hit)
        if known is None or not (was_fetched or is_hit):
            self.urls.put(url, 2 * bucket + (1 if was_fetched or not is_hit else 0))
        if was_fetched is None:
            return bucket * KINDS + (FIRST_HIT if is_hit else FIRST_MISS)
        return bucket * KINDS + (REPEAT if was_fetched or is_hit else FIRST_REFETCH)


def bucket_of(path: str, is_read: bool) -> int:
    """Hashes up to two directories and the extension, or else the top-level name. Digits are left out."""
    name = path.rfind("/")
    if name <= 0:
        return _hash(path, 0, len(path), is_read) % BUCKETS
    end = path.find("/", 1)
    if end < name:
        end = path.find("/", end + 1)
    value = _hash(path, 0, end + 1, is_read)
    dot = path.rfind(".", name)
    return (value if dot < 0 else _hash(path, dot, len(path), value)) % BUCKETS


def _variant_of(client: Transaction) -> object:
    """Each encoding and language is another object. The misses from any other `Vary` count as repeats."""
    request, response = client.request, client.response
    if response is None:
        return None
    vary = response.vary
    if vary is None or request is None or "accept-language" not in vary.lower():
        return response.content_encoding
    return response.content_encoding, request.accept_language


def _content_of(client: Transaction) -> object:
    response = client.response
    if response is not None and response.etag:
        return response.etag
    length = body_bytes(client) if client.content_length is None else client.content_length
    return length if response is None else (response.last_modified, length)


def _hash(text: str, start: int, end: int, value: int) -> int:
    """Unlike `hash`, it is the same in every process."""
    for index in range(start, end):
        character = text[index]
        if not "0" <= character <= "9":
            value = (value * 257 + ord(character)) % HASH_MODULUS
    return value


def _microseconds(seconds: float) -> int:
    return int(min(seconds, MAX_SECONDS) * 1e6 + 0.5) if seconds > 0 else 0


def _square(value: float) -> int:
    """Rounded up, so that a variance is not understated."""
    root = int(value) if 0 <= value < MAX_ROOT else MAX_ROOT
    return (root * root + _SQUARE_UNIT - 1) // _SQUARE_UNIT

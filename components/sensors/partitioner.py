"""Partitions events into shards by a key, the same way in every process."""

from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import Any
from zlib import crc32

from ...analysis.roles.configured_caches import ConfiguredCaches
from ...analysis.roles.relay_detection import file_name
from ...analysis.sensors.cache_pinning import CachePinning
from ...capture.tcp.flow_partition import split_by_flow
from ...events import Chain, Event, Gap, Hop, NoResponse, PeerQuery, Segments, Transaction, Underway
from ..event_fields import Field

URL_KEY, FLOW_KEY = "url", "flow"
PIN_HELP = "Keep in one shard each cache that fetches other file names than its users request"

FIRST_SAMPLE = 20_000  # transactions
LATER_SAMPLE = 5_000
SAMPLE_INTERVAL = 95_000  # transactions between samples, so that 5% are matched twice
LIVE_SAMPLE_SECONDS = 3.0  # a sample holds up live traffic for no longer

# Most chains' transactions share their file name, though a cache may rewrite the host and the folder.
PATHS: dict[type[Event], Callable[[Any], str | None]] = {
    Transaction: lambda event: event.path,
    Underway: lambda event: event.path,
    # A failed connection has no URL, and goes to one shard so that it counts once.
    NoResponse: lambda event: event.path or str(event.client_port),
    PeerQuery: lambda event: event.url,
    Hop: lambda event: event.transaction.path,
    Chain: lambda event: event.client.path,
}

Shard = tuple[int, Sequence[Event]]


class Partitioner:
    """`key` is "url", "flow", or a dotted path in the first of `kinds`. Other events go to every shard."""

    def __init__(self, count: int, key: str, kinds: Sequence[type[Event]] = ()) -> None:
        self.count = count
        self.by_url = key == URL_KEY
        self.readers: dict[type[Event], Callable[[Any], Any]] = PATHS
        if key == FLOW_KEY:
            self.readers = {Segments: lambda segments: split_by_flow(segments, count)}
        elif key != URL_KEY:
            self.readers = {kinds[0]: Field(kinds[0], key).read}

    def partition(self, batch: Sequence[Event]) -> Iterator[Shard]:
        read = self.readers.get(type(batch[0]))
        if read is None or self.count == 1:
            yield from ((number, batch) for number in range(self.count))
            return
        if isinstance(batch[0], Segments):
            for blocks in map(read, batch):
                yield from ((number, [block]) for number, block in enumerate(blocks) if block.table)
            return
        yield from self._split(batch, read, [[] for _ in range(self.count)])

    def release(self, now: float, is_live: bool) -> tuple[list[Shard], float]:
        """The events that were held back and may now be sent, and the watermark to send after them."""
        return [], now

    def shard_of(self, key: object) -> int:
        return crc32(str(key).encode(errors="replace")) % self.count

    def _split(
        self, batch: Sequence[Event], read: Callable[[Any], Any], shards: list[list[Event]]
    ) -> Iterator[Shard]:
        gaps: list[Event] = []
        for event in batch:
            value = read(event)
            if self.by_url and value is not None:
                value = file_name(value)
            elif self.by_url and isinstance(event, Transaction):  # it may have been a fetch of any shard
                response_time = event.response_start or event.end
                gaps.append(Gap(response_time, response_time, "packets lost", event.client, event.server))
            shards[self.shard_of(value)].append(event)
        for number, shard in enumerate(shards):
            yield from ((number, each) for each in (shard, gaps) if each)


class ChainPartitioner(Partitioner):
    """Partitions by URL for matchers, so that each chain stays together. See `cache_pinning`.

    Events are held back while a sample is collected, so that a cache is pinned before any of it is sent.
    """

    def __init__(self, count: int, configured: ConfiguredCaches | None = None) -> None:
        super().__init__(count, URL_KEY)
        self.pinning = CachePinning(self.shard_of, configured)
        self.held: list[Sequence[Event]] = []
        self.sample: list[Any] = []
        self.sample_size = FIRST_SAMPLE
        self.sample_began: float | None = None
        self.until_sample = 0  # transactions
        self.watermark = -inf  # the last one sent
        self.latest_in_flight = -inf  # the start of the latest request that was sent as in flight

    def partition(self, batch: Sequence[Event]) -> Iterator[Shard]:
        if self.held or (self.until_sample <= 0 and isinstance(batch[0], (Transaction, Underway, Hop))):
            self.held.append(list(batch))
            if isinstance(batch[0], (Transaction, Hop)):
                self.sample += batch
            return
        if isinstance(batch[0], (Transaction, Hop)):
            self.until_sample -= len(batch)
        yield from self._send(batch)

    def release(self, now: float, is_live: bool) -> tuple[list[Shard], float]:
        shards: list[Shard] = []
        if self.held:
            if self.sample_began is None or self.sample_began == -inf:
                self.sample_began = now
            is_full = len(self.sample) >= self.sample_size or len(self.held) >= FIRST_SAMPLE
            is_overdue = is_live and abs(now - self.sample_began) >= LIVE_SAMPLE_SECONDS
            if not (is_full or is_overdue or now == inf):
                return [], self.watermark
            for batch in [*self._pin(), *self.held]:
                shards += self._send(batch)
            self.held, self.sample, self.sample_began = [], [], None
            if is_full:
                self.sample_size, self.until_sample = LATER_SAMPLE, SAMPLE_INTERVAL
        self.watermark = now
        return shards, now

    def _pin(self) -> list[list[Gap]]:
        """Examines the sample. Chains that are under way when their cache moves are split: that is a gap."""
        since = max(self.watermark, self.latest_in_flight)
        if not self.pinning.examine(self.sample[: 2 * self.sample_size], since) or since == -inf:
            return []
        first_end = min((each.transaction if isinstance(each, Hop) else each).end for each in self.sample)
        return [[Gap(since, max(since, first_end), "its cache was being moved to another matcher")]]

    def _send(self, batch: Sequence[Any]) -> Iterator[Shard]:
        if isinstance(batch[0], (Underway, Hop)):
            starts = (_endpoints(each)[0] for each in batch if isinstance(each, Underway) or each.underway)
            self.latest_in_flight = max(self.latest_in_flight, max(starts, default=-inf))
        if not (
            self.pinning.pinned and isinstance(batch[0], (Transaction, Underway, Hop, PeerQuery, NoResponse))
        ):
            return super().partition(batch)
        shards: list[list[Event]] = [[] for _ in range(self.count)]
        others: list[Event] = []
        for event in batch:
            number = self.pinning.shard_for(*_endpoints(event))
            (others if number is None else shards[number]).append(event)
        return self._split(others, PATHS[type(batch[0])], shards)


def _endpoints(event: Transaction | Underway | Hop | PeerQuery | NoResponse) -> tuple[float, str, str]:
    """When the request began, who sent it, and to whom."""
    if isinstance(event, PeerQuery):
        return event.ts, event.asker, event.peer
    request = event.transaction if isinstance(event, Hop) else event
    return request.ts, request.client, request.server

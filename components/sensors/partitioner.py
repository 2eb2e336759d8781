"""Partitions events into shards by a key, the same way in every process."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any
from zlib import crc32

from ...analysis.roles.relay_detection import file_name
from ...capture.tcp.flow_partition import split_by_flow
from ...events import Chain, Event, Gap, Hop, PeerQuery, Segments, Transaction, Underway
from ..event_fields import Field

URL_KEY, FLOW_KEY = "url", "flow"

# A chain's transactions share their file name, though a cache may rewrite the host and the folder.
PATHS: dict[type[Event], Callable[[Any], str | None]] = {
    Transaction: lambda event: event.path,
    Underway: lambda event: event.path,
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
        shards: list[list[Event]] = [[] for _ in range(self.count)]
        gaps: list[Event] = []
        for event in batch:
            value = read(event)
            if self.by_url and value is not None:
                value = file_name(value)
            elif self.by_url and isinstance(event, Transaction):  # it may have been a fetch of any shard
                response_time = event.response_start or event.end
                gaps.append(Gap(response_time, response_time, "packets lost", event.client, event.server))
            shards[crc32(str(value).encode(errors="replace")) % self.count].append(event)
        for number, shard in enumerate(shards):
            yield from ((number, each) for each in (shard, gaps) if each)

"""All the logs and traces of one run.

Files can come in any order, and a request can pass through several logs. So all lines are first parsed into a
temporary file, and chains are given once the input has ended, in order of time.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain as concatenated

from ...analysis.common.formatting import counted
from ...analysis.logs import cross_log_join
from ...analysis.logs.chain_builder import LogChains
from ...analysis.logs.cross_log_join import Line, Siblings
from ...analysis.logs.file_grouping import caches_of
from ...analysis.logs.result_codes import is_between_caches, is_empty_connection
from ...events import Chain, InputError, Lines
from ...events.logs import LogEntry
from .disk_spool import Spool
from .file_parser import LogFile


class LogSet:
    def __init__(
        self, counters: Counter[str], notice: Callable[[str], None], max_objects: int, max_sites: int
    ) -> None:
        self.counters, self.notice = counters, notice
        self.max_objects, self.max_sites = max_objects, max_sites
        self.spool = Spool()
        self.files: list[LogFile] = []

    def add(self, batch: Sequence[Lines]) -> None:
        for block in batch:
            if block.first_number == 1 or not self.files or block.file != self.files[-1].name:
                self._end_file()
                self.files.append(LogFile(block.file, self.spool, self.counters))
                self.files[-1].next_number = block.first_number
            self.files[-1].add(block.lines)

    def chains(self) -> Iterator[Chain]:
        self._end_file()
        if not any(file.format for file in self.files):
            raise InputError(f"{self.files[0].name} holds only blank lines")
        files = sorted(self._distinct(), key=lambda file: (file.start, file.name))
        traces = [self.spool.read(file.blocks, Chain) for file in files if file.is_trace]
        logs = self._logged(caches_of([file for file in files if not file.is_trace]))
        return iter(heapq.merge(*traces, logs, key=lambda chain: chain.client.end)) if traces else logs

    def close(self) -> None:
        self.spool.close()

    def _end_file(self) -> None:
        for file in self.files[-1:]:
            file.flush()
            if file.bad.count and not file.blocks:
                raise InputError(f"no record of {file.name} can be read. The first is {file.bad.first}")
            for remark in file.remarks():
                self.notice(f"{file.name}: {remark}")

    def _distinct(self) -> Iterable[LogFile]:
        """A rotated log is often there both plain and packed."""
        by_content: dict[tuple[int, ...], LogFile] = {}
        for file in self.files:
            if not file.blocks:
                continue
            first = by_content.setdefault(tuple(block.checksum for block in file.blocks), file)
            if first is not file:
                self.notice(f"{file.name} has the same lines as {first.name}, so it is left out.")
        return by_content.values()

    def _logged(self, caches: dict[str, list[LogFile]]) -> Iterator[Chain]:
        builder = LogChains(self.counters, self.max_objects, self.max_sites)
        siblings = {name: Siblings.among([file.siblings for file in files]) for name, files in caches.items()}
        lines = self._requests(caches, self.counters)
        if len(caches) > 1 and any(file.siblings.uses_peers for file in concatenated(*caches.values())):
            spans = {name: (files[0].start, files[-1].end) for name, files in caches.items()}
            lines = cross_log_join.joined(
                lines, cross_log_join.learn_routes(self._requests(caches, Counter()), spans)
            )
        unfollowed = 0
        for line in lines:
            if line.is_taken or line.entry.client in siblings[line.cache]:
                self.counters["peer_lines"] += 1
                continue
            unfollowed += cross_log_join.is_unfollowed(line)
            yield builder.chain(line)
        if unfollowed:
            self.notice(
                f"{counted(unfollowed, 'miss', 'misses')} went to a parent, which may have held them. "
                f"To find out, give its log too. "
                f"The clocks must agree to {cross_log_join.WINDOW_SECONDS:.0f} s."
            )

    def _requests(self, caches: dict[str, list[LogFile]], counters: Counter[str]) -> Iterator[Line]:
        def of_cache(name: str) -> Iterator[Line]:
            for file in caches[name]:
                assert file.format is not None
                for entry in self.spool.read(file.blocks, LogEntry):
                    if is_between_caches(entry):
                        counters["peer_lines"] += 1
                    elif is_empty_connection(entry):
                        counters["skipped.connection_without_request"] += 1
                    else:
                        yield Line(name, entry, file.format.name)

        return iter(heapq.merge(*map(of_cache, caches), key=lambda line: line.entry.time))

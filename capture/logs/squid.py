"""Squid's native access log, which Traffic Server and several appliances write too."""

import re

from ...events import LogEntry
from .base import LogFormat
from .timestamps import CLF_TIME, log_time

_LINE = re.compile(
    r"(?:.{1,200}?: )??\s*+"  # a syslog prefix
    rf"(?:(\d{{9,11}}(?:[.,]\d{{1,9}})?)|\[?({CLF_TIME})\]?)\s++(-?\d{{1,10}})\s++(\S++)\s++"
    r"([\w:-]++)/(\d{1,3})\s++(\d{1,18})\s++(\S++)\s++(\S.*?)(?<!\s)\s++\S++\s++([A-Z_-]++)/(\S*+)(?:\s++(\S++))?",
    re.ASCII,
)


class SquidLog(LogFormat):
    title = "Squid"

    def parse_line(self, line: str, number: int) -> LogEntry | None:
        match = _LINE.match(line)
        if match is None:
            return None
        epoch, date, elapsed, client, result, status, size, method, url, route, peer, media = match.groups()
        time = float(epoch.replace(",", ".")) if epoch else log_time(date)
        if time is None:
            return None
        return LogEntry(
            number,
            time,
            client,
            None if method in ("-", "NONE") else method,
            url,
            int(status) or None,
            int(size),
            result.partition(":")[0],
            route,
            None if peer == "-" else peer,
            None if elapsed[0] == "-" else int(elapsed) / 1000,  # negative if the clock was set back
            None if media == "-" else media,
        )

    def size_includes_headers(self, entry: LogEntry) -> bool:
        return True

"""libCacheSim's oracleGeneral format, which is binary and has no header."""

import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise

# The time in seconds, the object, its size, and the number of its next request or -1
_RECORD = struct.Struct("<IQIq")
MIN_RECORDS, PROBES = 3, 200
MAX_REQUESTS = 2**40
NEVER = (-1, 2**63 - 1)
SLACK_SECONDS, MAX_GAP_SECONDS = 60, 30 * 86_400


def is_oracle_general(start: bytes) -> bool:
    """Whether times rise, and each next request lies ahead."""
    records = list(_RECORD.iter_unpack(start[: min(PROBES, len(start) // _RECORD.size) * _RECORD.size]))
    return (
        len(records) >= MIN_RECORDS
        and all(later in NEVER or number < later < MAX_REQUESTS for number, (*_, later) in enumerate(records))
        and all(
            -SLACK_SECONDS <= after[0] - before[0] <= MAX_GAP_SECONDS for before, after in pairwise(records)
        )
    )


def oracle_general_lines(chunks: Iterable[bytes]) -> Iterator[list[str]]:
    """The records as the lines of a CSV file."""
    lines, rest = ["ts,url,bytes"], b""
    for chunk in chunks:
        data = rest + chunk
        end = len(data) - len(data) % _RECORD.size
        lines += [f"{time},{name},{size}" for time, name, size, _ in _RECORD.iter_unpack(data[:end])]
        yield from [lines] if lines else []
        lines, rest = [], data[end:]
    if rest:
        yield ["a record that is cut short"]

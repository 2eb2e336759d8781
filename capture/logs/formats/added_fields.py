"""Names the fields that a site has added to a combined log with no key, from their places and values."""

import re
from statistics import median

from ..fields.binding import Column
from ..fields.names import LOOKS, NAMES
from ..fields.values import number_of, seconds_of

MAX_HEADER_BYTES = 4000  # a number this close above the body's size is the size with headers
MIN_HIT_MICROSECONDS = 20  # so a smaller number is in another unit

_NUMBER = re.compile(r"\d{1,15}(?:\.\d{1,9})?")
_MILLISECONDS = re.compile(r"\d{1,6}\.\d{3}(?:[, :].*)?")  # nginx's times
_MICROSECONDS = re.compile(r"\d{1,6}\.\d{6,9}")  # Varnish's time to the first byte
_ENDPOINT = re.compile(r"(?:[\d.]{7,15}|\[[\da-f:]+\]):\d{1,5}(?:[, ].*)?")
_EPOCH = re.compile(r"\d{10}\.\d{3}")


def name_added_fields(quoted: set[int], columns: list[Column]) -> None:
    """`quoted` holds the indexes of the columns that are in quotes."""
    time, size = (
        next(each for each in columns if each.name == name) for name in ("time_local", "body_bytes_sent")
    )
    after = [each for each in columns[size.index + 1 :] if each.index in quoted]
    # Users choose their name, referrer and agent, so any other place wins over the usual ones of those.
    user_controlled = {time.index - 1} | ({size.index + 1, size.index + 2} & quoted)
    status = max(columns, key=lambda each: _status_rank(each, each.index in user_controlled))
    is_lower_case = False
    if _status_rank(status, False)[1]:
        status.name = "upstream_cache_status"
        after = [each for each in after if each is not status]
        # Varnish and Apache log when a request began. They also write their statuses in lower case.
        is_lower_case = sum(text.isupper() for text in status.texts) * 2 < len(status.texts)
        time.name = "start_time" if is_lower_case else time.name
    _name_client(columns[: time.index])
    if len(after) > 1 and after[1].index == after[0].index + 1 and after[0].share(_NUMBER) <= 0.5:
        after[0].name, after[1].name = "http_referer", "http_user_agent"
    for column in columns:
        if not column.name and column.share(LOOKS["host"]) > 0.5:
            column.name = "server_name"
        elif not column.name and column.share(_EPOCH) > 0.5:
            column.name, time.name = "start_time" if is_lower_case else "msec", "unused"
        elif column.key == "msec":
            time.name = "unused"
    _name_upstream(columns[size.index + 1 :], quoted)
    _name_times(columns)
    if is_lower_case and not _has(columns, "duration"):
        _name_microseconds(columns[time.index + 1 :], status, size)


def _has(columns: list[Column], field: str) -> bool:
    return any(each.key in NAMES[field] for each in columns)


def _status_rank(column: Column, is_user_controlled: bool) -> tuple[bool, int, int]:
    """Ranks a column as the cache status. Of two, such as Varnish's hitmiss and handling, the finer wins."""
    share = 0.0 if column.name.lower().startswith("upstream_http") else column.share(LOOKS["cache_status"])
    if share < 0.25:
        return False, 0, 0
    return not is_user_controlled, round(share * len(column.texts)), len(set(column.texts))


def _name_client(leading: list[Column]) -> None:
    """A client that is not an address is a host name. Two fields follow it: ident and user, or a status."""
    if unnamed := [each for each in leading if not each.name]:
        addresses = (each for each in unnamed if each.share(LOOKS["client"]) > 0.5)
        client = next(addresses, leading[max(0, len(leading) - 3)])
        for column in leading[client.index :]:
            column.name = column.name or ("remote_addr" if column is client else "remote_user")


def _name_upstream(columns: list[Column], quoted: set[int]) -> None:
    """Amplify's key is `ua`. With no key, an address and port that recur are no client's."""
    for column in columns:
        recurs = len(set(column.texts)) * 2 <= len(column.texts)
        may_be_upstream = column.key == "ua" or (not column.name and column.index not in quoted and recurs)
        if may_be_upstream and column.share(_ENDPOINT) > 0.5 and not _has(columns, "peer"):
            column.name = "upstream_addr"


def _name_times(columns: list[Column]) -> None:
    for column in columns:
        if not column.name and column.share(_MICROSECONDS) > 0.5 and not _has(columns, "first_byte"):
            column.name = "time_firstbyte"
    # The request time is the largest, and the only one that every line has. The upstream time is next.
    timed = [column for column in columns if not column.name and column.share(_MILLISECONDS) > 0.5]
    for column in sorted(timed, key=lambda each: -sum(seconds_of(text, 1.0) for text in each.texts)):
        if len(column.texts) == len(column.values) and not _has(columns, "duration"):
            column.name = "request_time"
        elif not _has(columns, "upstream_time"):
            column.name = "upstream_response_time"


def _name_microseconds(columns: list[Column], status: Column, size: Column) -> None:
    """Looks for %D. An integer with no key could be anything, so it must be larger for misses than hits."""
    words = [str(value).removeprefix("cache ")[:4] for value in status.values]
    for column in columns:
        numbers = list(map(number_of, column.values))
        if column.name or not all(number >= 0 and number % 1 == 0 for number in numbers):
            continue
        excess = [number - max(0, number_of(body)) for number, body in zip(numbers, size.values, strict=True)]
        hits, misses = (
            [n for n, each in zip(numbers, words, strict=True) if each == word] for word in ("hit", "miss")
        )
        is_size = sum(0 <= each < MAX_HEADER_BYTES for each in excess) * 10 >= len(numbers) * 9
        if hits and misses and not is_size and MIN_HIT_MICROSECONDS <= median(hits) <= median(misses) / 2:
            column.name = "duration_us"
            column.note = "a field with no name is taken for %D, the request's time in microseconds."
            return

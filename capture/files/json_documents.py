"""Splits a JSON document into one line for each record: a HAR file, an array, or indented objects."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

MAX_RECORD_CHARACTERS = 2**26  # a HAR entry can hold its response's body
MAX_TEXT_CHARACTERS = 8192  # a longer value is a body
BLOCK_RECORDS = 500

_START = re.compile(r'[\s\ufeff]*(?:\[\s*\{\s*"|\{[ \t]*\r?\n|\{\s*"(?:log"\s*:\s*\{|records"\s*:\s*\[))')
_WRAPPER = re.compile(r'[\s\ufeff]*\{\s*"(?:log"\s*:\s*\{|records"\s*:\s*\[)')
_RECORDS = re.compile(r'"(?:entries|records)"\s*:\s*\[')
_SEPARATORS = re.compile(r"[\s\ufeff,\[]*")
_decoder = json.JSONDecoder(strict=False)


def is_json_document(start: str) -> bool:
    return _START.match(start) is not None


def record_lines(texts: Iterable[str]) -> Iterator[list[str]]:
    """What cannot be parsed ends the document, as a line that is not JSON."""
    buffer, position = "", 0
    lines: list[str] = []
    is_wrapped = is_searching = None
    for text in texts:
        buffer, position = buffer[position:] + text, 0
        if is_wrapped is None:
            is_wrapped = is_searching = _WRAPPER.match(buffer) is not None
        if is_searching and (start := _RECORDS.search(buffer)):
            position, is_searching = start.end(), False
        while not is_searching and (position := _skip_separators(buffer, position)) < len(buffer):
            if buffer[position] == "]" and is_wrapped:
                yield from [lines] if lines else []
                return
            try:
                record, position = (
                    ({}, position + 1) if buffer[position] == "]" else _decoder.raw_decode(buffer, position)
                )
                lines += [json.dumps(each)] if (each := _simplified(record)) else []
            except (ValueError, RecursionError):
                break  # the rest of it has yet to be read
        if len(lines) >= BLOCK_RECORDS:
            yield lines
            lines = []
        if len(buffer) - position > MAX_RECORD_CHARACTERS:
            break
    if rest := " ".join(buffer[position : position + 200].split()):
        lines.append(rest)
    yield from [lines] if lines else []


def _skip_separators(buffer: str, position: int) -> int:
    return _SEPARATORS.match(buffer, position).end()  # type: ignore[union-attr]


def _simplified(record: Any) -> Any:
    """A HAR entry as a flat log would have it. None if the request never left the browser."""
    if not (isinstance(record, dict) and "startedDateTime" in record):
        return record
    request, response = (
        each if isinstance(each := record.get(name), dict) else {} for name in ("request", "response")
    )
    if record.get("_fromCache") or not str(request.get("url", "http")).startswith("http"):
        return None
    sizes = (
        response.get("bodySize"),
        response.get("_transferSize"),
        _member(response.get("content"), "size"),
    )
    return {
        "startedDateTime": record["startedDateTime"],
        "duration_ms": record.get("time"),
        "timings": {"wait": _member(record.get("timings"), "wait")},
        "request": {"method": request.get("method"), "url": request.get("url"), "headers": _headers(request)},
        "response": {
            "status": response.get("status"),
            "bodySize": next((size for size in sizes if str(size)[:1].isdigit()), 0),
            "headers": _headers(response),
        },
    }


def _member(value: object, name: str) -> object:
    return value.get(name) if isinstance(value, dict) else None


def _headers(message: dict[str, Any]) -> dict[str, list[str]]:
    headers: dict[str, list[str]] = {}
    for each in message["headers"] if isinstance(message.get("headers"), list) else ():
        name, value = str(_member(each, "name")).lower(), str(_member(each, "value"))
        is_secret = "cookie" in name or "authorization" in name
        headers.setdefault(name, []).append("1" if is_secret else value[:MAX_TEXT_CHARACTERS])
    return headers

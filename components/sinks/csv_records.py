"""The records of `extract` and `trace` as CSV: fixed flat columns, with text escaped against formulas."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict

from .json_records import Fields

_REQUEST = (
    "host accept accept_encoding accept_language authorization cache_control cookie forwarded_for "
    "if_modified_since if_none_match pragma range user_agent via"
)
_RESPONSE = (
    "age cache_control cache_status content_encoding content_range content_type date etag expires "
    "last_modified set_cookie vary via x_cache x_varnish"
)
_LATER_RESPONSE = "cdn_cache_control location surrogate_control x_accel_expires server"
_DELIVERY = "first_byte last_byte transfer"
_DETAILS = (
    "rtt latency request_bytes response_bytes response_head_bytes content_length lost_bytes complete "
    "request_end response_start end connect_time first_for_site proxied_client proxied_port "
    "target site path version"
)
# The fields of the first origin fetch that the staleness check needs
_FETCH = (
    "extra server server_port method status ts response_start end request_if_none_match "
    "response_age response_date response_etag response_last_modified"
)


def _columns(names: str, prefix: str = "") -> list[str]:
    return [prefix + name for name in names.split()]


_HEADERS = [*_columns(_REQUEST, "request_"), *_columns(_RESPONSE, "response_")]
_LATER_HEADERS = _columns(_LATER_RESPONSE, "response_")
_SOFTWARE_HEADERS = _columns("request_from_varnish request_x_forwarded_server response_is_lower_case")
# Each column's message and header
HEADER_COLUMNS = {
    column: column.partition("_")[::2] for column in (*_HEADERS, *_LATER_HEADERS, *_SOFTWARE_HEADERS)
}
# Scripts pick columns by position, so new ones go last.
EXTRACT_COLUMNS = (
    *_columns("ts client client_port server server_port method url status"),
    *_columns(_DETAILS),
    *_HEADERS,
    "format",
    *_LATER_HEADERS,
    *_columns(_DELIVERY, "delivery_"),
    *_SOFTWARE_HEADERS,
    "closed_by",
)
TRACE_COLUMNS = (
    *_columns("ts client client_port cache cache_port method url status outcome doubt claimed collapsed"),
    *_columns("source rtt latency bytes", "baseline_"),
    *_columns("origin_bytes peer_bytes dns_time query_wait log log_result server server_port"),
    *_columns(_DETAILS),
    *_HEADERS,
    *_columns(_FETCH, "fetch_"),
    *_columns("reason avoidable"),
    "format",
    *_LATER_HEADERS,
    *_columns(_DELIVERY, "delivery_"),
    *_columns("baseline_link estimated fetch_purpose purposes"),
    *_SOFTWARE_HEADERS,
    *_columns("closed_by connect_failure log_origin log_origin_status"),
)

# A spreadsheet that splits at semicolons would begin a cell after one.
_FORMULA_AFTER_SEMICOLON = re.compile(r';[ "]*+[=+@-]')
_FORMULA = re.compile(r"'|[ \"]*+[=+@-]")
_ESCAPE = re.compile(r"\\(?:[\\nrt]|x[0-9a-f]{2}|u(?!d[89a-f])[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")


def csv_lines(rows: Iterable[Iterable[str]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()


def cells(record: Fields, columns: Iterable[str]) -> list[str]:
    flat = _flat(record)
    flat |= {f"baseline_{name}": value for name, value in (record.get("baseline") or {}).items()}
    hops = record.get("chain", ())
    flat["purposes"] = " ".join(hop["purpose"] for hop in hops if hop["purpose"]) or None
    fetch = next((hop for hop in hops if hop["role"] == "server"), None)
    if fetch is not None:
        flat |= {f"fetch_{name}": value for name, value in _flat(fetch).items()}
    return ["" if value is None else _cell(value) for value in map(flat.get, columns)]


def text_of(cell: str) -> str:
    """Returns the text that was written as this cell: the inverse of the escaping."""
    text = cell.removeprefix("'")
    return (
        _ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), text) if "\\" in text else text
    )


def _flat(record: Fields) -> Fields:
    flat = dict(record)
    for column, (message, name) in HEADER_COLUMNS.items():
        flat[column] = getattr(record.get(message), name, None)
    if (delivery := record.get("delivery")) is not None:
        flat |= {f"delivery_{name}": value for name, value in asdict(delivery).items()}
    return flat


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return f"{value:.6f}" if isinstance(value, float) else str(value)
    text: str = value.encode("unicode_escape").decode()
    if ";" in text:
        text = _FORMULA_AFTER_SEMICOLON.sub(lambda match: f"{match[0][:-1]}\\x{ord(match[0][-1]):02x}", text)
    return f"'{text}" if _FORMULA.match(text) else text

"""Reads what `trace` wrote back into chains: the inverse of `json_records` and `csv_records`."""

import csv
from typing import Any

import msgspec

from ...capture.logs.base import SKIP, Skip
from ...events import Baseline, Chain, Delivery, Hop, InputError, Node, ResponseHeaders, Transaction
from ...events.chains import Outcome, Purpose, Reason, Role, Stated
from ...events.protocols import ConnectFailure
from ...events.urls import endpoint
from ..sinks.csv_records import HEADER_COLUMNS, TRACE_COLUMNS, text_of
from ..sinks.json_records import FORMAT_VERSION, Fields

DETECTION_LINES = 20  # searched for a header line or a record of a trace
MAX_SECONDS = 1e11
MAX_COUNT = 2**62

# Without one of these, metrics would come out wrong rather than missing.
REQUIRED_TRACE_COLUMNS = (
    "ts",
    "end",
    "cache",
    "url",
    "outcome",
    "response_bytes",
    "origin_bytes",
    "baseline_bytes",
)
_DECIMALS = ("ts", "end", "start", "rtt", "latency", "time", "wait", "_byte", "transfer", "link")
_NO_ENDPOINTS = {"client": "", "client_port": 0, "server": "", "server_port": 0}
_NUMBERS = [each.name for each in msgspec.structs.fields(Transaction) if each.type in (int, int | None)]


class ChainFields(msgspec.Struct):
    """The fields that a line of `trace` has beyond those of `extract`."""

    cache: str
    outcome: Outcome
    cache_port: int = 0
    reason: Reason | None = None
    avoidable: bool = False
    doubt: str | None = None
    claimed: str | None = None
    collapsed: bool = False
    estimated: bool = False
    baseline: Baseline | None = None
    dns_time: float | None = None
    query_wait: float | None = None
    rtt: float | None = None
    latency: float | None = None
    origin_bytes: int | None = None
    peer_bytes: int | None = None
    log: str | None = None
    log_result: str | None = None
    log_origin: str | None = None
    log_origin_status: int | None = None
    connect_failure: ConnectFailure | None = None
    chain: list[dict[str, Any]] = []
    format: int = FORMAT_VERSION


class JsonTrace:
    def __init__(self, file: str) -> None:
        self.file = file

    def detect(self, lines: list[str]) -> bool:
        return any(_is_trace(self.file, set(_object(line))) for line in lines[:DETECTION_LINES])

    def parse(self, lines: list[str], first_number: int) -> list[Chain | None]:
        return [_chain(self.file, _object(line)) for line in lines]


class CsvTrace:
    def __init__(self, file: str) -> None:
        self.file = file
        self.delimiter = ","
        self.columns: list[str] = []

    def detect(self, lines: list[str]) -> bool:
        return any(_header(self.file, line) for line in lines[:DETECTION_LINES])

    def parse(self, lines: list[str], first_number: int) -> list[Chain | Skip | None]:
        return list(map(self._row, lines))

    def _row(self, line: str) -> Chain | Skip | None:
        """Parses one line, which is one row because text is escaped. Concatenated files repeat the header."""
        if "outcome" in line.lower() and (header := _header(self.file, line)):
            self.delimiter, self.columns = header
            if missing := [name for name in REQUIRED_TRACE_COLUMNS if name not in self.columns]:
                raise InputError(f"{self.file} is a trace, but lacks these columns: {', '.join(missing)}")
            return SKIP
        values = _split(line, self.delimiter)
        if not self.columns or not any(values):
            return SKIP if values or not self.columns else None
        if len(values) < len(self.columns) or any(values[len(self.columns) :]):
            return None
        flat = {name: text_of(value) for name, value in zip(self.columns, values, strict=False) if value}
        if self.delimiter != ",":
            flat |= {
                name: value.replace(",", ".") for name, value in flat.items() if name.endswith(_DECIMALS)
            }
        record = _nested(flat)
        for name in ("baseline", "delivery"):
            if fields := _with_prefix(f"{name}_", flat):
                record[name] = fields
        if fetch := _with_prefix("fetch_", flat):
            record["chain"] = [{**_nested(fetch), "role": "server"}]
        return _chain(self.file, record)


TraceReader = JsonTrace | CsvTrace


def _is_trace(file: str, names: set[str]) -> bool:
    if {"ts", "client", "server", "target", "format"} <= names and not {"outcome", "cache"} & names:
        raise InputError(f"{file} is from `cachetap extract`, and has no outcomes. Use `cachetap trace`.")
    return {"ts", "cache", "outcome"} <= names


def _object(line: str) -> Fields:
    try:
        return msgspec.json.decode(line, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError):
        return {}


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [
            value.strip() for value in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def _header(file: str, line: str) -> tuple[str, list[str]] | None:
    for delimiter in ",;\t|":
        names = [name.lower().replace(" ", "_") for name in _split(line, delimiter)]
        if _is_trace(file, set(names)):
            while not names[-1]:
                names.pop()
            return delimiter, [name if name in TRACE_COLUMNS else "" for name in names]
    return None


def _with_prefix(prefix: str, flat: Fields) -> Fields:
    return {name.removeprefix(prefix): value for name, value in flat.items() if name.startswith(prefix)}


def _nested(flat: Fields) -> Fields:
    record = dict(flat)
    for column in flat.keys() & HEADER_COLUMNS.keys():
        message, name = HEADER_COLUMNS[column]
        record.setdefault(message, {})[name] = flat[column]
    return record


def _chain(file: str, record: Fields) -> Chain | None:
    version = str(record.get("format"))
    if version.isascii() and version.isdigit() and len(version) < 9 and int(version) > FORMAT_VERSION:
        raise InputError(f"{file} is a trace of format {version}; this release reads {FORMAT_VERSION}")
    try:
        return _build_chain(_without_nulls(record))
    except (msgspec.ValidationError, ValueError):
        return None


def _build_chain(record: Fields) -> Chain:
    stored = msgspec.convert(record, ChainFields, strict=False)
    name = endpoint(stored.cache, stored.cache_port) if stored.cache_port else stored.cache
    chain = Chain(_transaction(record), Node(stored.cache, stored.cache_port, name), stored.outcome)
    for fields in stored.chain:
        hop = Hop(_transaction(_without_nulls(fields)), msgspec.convert(fields.get("role"), Role))
        if msgspec.convert(fields.get("extra", False), bool, strict=False):
            hop.purpose = msgspec.convert(fields.get("purpose"), Purpose | None)
            chain.extra += (hop,)
        elif hop.role == "server":
            chain.server = hop.transaction
        else:
            chain.peers += (hop.transaction,)
    for field in (
        "reason",
        "avoidable",
        "doubt",
        "claimed",
        "collapsed",
        "estimated",
        "baseline",
        "dns_time",
        "query_wait",
        "connect_failure",
    ):
        setattr(chain, field, getattr(stored, field))
    origin_bytes = chain.origin_bytes if stored.origin_bytes is None else stored.origin_bytes
    peer_bytes = chain.peer_bytes if stored.peer_bytes is None else stored.peer_bytes
    chain.stated = Stated(stored.rtt, stored.latency, origin_bytes, peer_bytes, stored.log, stored.log_result)
    chain.stated.origin, chain.stated.origin_status = stored.log_origin, stored.log_origin_status
    baseline = stored.baseline or Baseline("none")
    _check_range(
        MAX_SECONDS,
        stored.rtt,
        stored.latency,
        stored.dns_time,
        stored.query_wait,
        baseline.rtt,
        baseline.latency,
        baseline.link,
    )
    _check_range(
        MAX_COUNT, stored.cache_port, origin_bytes, peer_bytes, baseline.bytes, stored.log_origin_status
    )
    if stored.log is not None or chain.client.unanswered_wait is None:  # or they are only the time waited
        _restore_times(chain.client, stored.rtt, stored.latency)
    if stored.log is not None:
        _restore_logged(chain, stored.log_result)
    return chain


def _restore_times(client: Transaction, rtt: float | None, latency: float | None) -> None:
    """The durations are what counts: a spreadsheet rounds times since the epoch, and a log has few."""
    delivery = client.delivery or Delivery(0.0, 0.0, 0.0)
    if latency is not None and not _rounds_to(client.latency, delivery.first_byte, latency):
        client.request_end = client.request_end or client.ts
        client.response_start = client.request_end + latency - delivery.first_byte
    if rtt is not None and not _rounds_to(client.rtt, delivery.last_byte, rtt):
        client.end = client.ts + rtt - delivery.last_byte
        client.response_start = min(client.response_start or client.end, client.end)


def _rounds_to(at_tap: float | None, delivery: float, total: float) -> bool:
    return at_tap is not None and round(at_tap + delivery, 6) == total


def _restore_logged(chain: Chain, result: str | None) -> None:
    """CSV does not say whether the log had the caching headers, and nor do the traces of older releases."""
    chain.estimated = chain.outcome not in ("tunnel", "error", "unknown")
    response = chain.client.response = chain.client.response or ResponseHeaders()
    response.x_cache = result
    response.is_partial |= response.cache_control is None and response.date is None


def _without_nulls(record: Fields) -> Fields:
    return {name: value for name, value in record.items() if value is not None}


def _transaction(record: Fields) -> Transaction:
    found = msgspec.convert(_NO_ENDPOINTS | record, Transaction, strict=False)
    _check_range(
        MAX_SECONDS, found.ts, found.end, found.request_end, found.response_start, found.connect_time
    )
    _check_range(MAX_COUNT, *(getattr(found, name) for name in _NUMBERS))
    return found


def _check_range(limit: float, *numbers: float | None) -> None:
    """Raises ValueError for a number out of range. Negatives are valid: a capture's clock can step back."""
    for number in numbers:
        if number is not None and not -limit < number < limit:
            raise ValueError(number)

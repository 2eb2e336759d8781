"""Reads what `trace` wrote back into chains: the inverse of `records` and `tables`."""

import csv
from typing import Any

import msgspec

from ...events import Baseline, Chain, Hop, InputError, Node, Transaction
from ...events.chains import Outcome, Reason, Role, Stated
from ...events.urls import endpoint
from ..sinks.csv_records import HEADER_COLUMNS, TRACE_COLUMNS, text_of
from ..sinks.json_records import FORMAT_VERSION, Fields

HEAD_LINES = 20  # in which a trace must show itself
MAX_SECONDS = 1e11
MAX_COUNT = 2**62

# Without one of these, figures would come out wrong rather than missing.
NEEDED_COLUMNS = ("ts", "end", "cache", "url", "outcome", "response_bytes", "origin_bytes", "baseline_bytes")
_DECIMALS = ("ts", "end", "start", "rtt", "latency", "time", "wait")
_NO_ENDPOINTS = {"client": "", "client_port": 0, "server": "", "server_port": 0}
_NUMBERS = [each.name for each in msgspec.structs.fields(Transaction) if each.type in (int, int | None)]


class Judgement(msgspec.Struct):
    """The fields that a line of `trace` has beyond those of `extract`."""

    cache: str
    outcome: Outcome
    cache_port: int = 0
    reason: Reason | None = None
    avoidable: bool = False
    doubt: str | None = None
    claimed: str | None = None
    collapsed: bool = False
    baseline: Baseline | None = None
    dns_time: float | None = None
    query_wait: float | None = None
    rtt: float | None = None
    latency: float | None = None
    origin_bytes: int | None = None
    peer_bytes: int | None = None
    log: str | None = None
    log_result: str | None = None
    chain: list[dict[str, Any]] = []
    format: int = FORMAT_VERSION


class JsonTrace:
    name = "trace"

    def __init__(self, file: str) -> None:
        self.file = file
        self.remarks: list[str] = []

    @staticmethod
    def recognises(file: str, lines: list[str]) -> bool:
        return any(_is_trace(file, set(_object(line))) for line in lines[:HEAD_LINES])

    def read(self, lines: list[str], first_number: int) -> list[Chain | None]:
        return [_chain(self.file, _object(line)) for line in lines]


class CsvTrace:
    name = "trace"

    def __init__(self, file: str) -> None:
        self.file = file
        self.remarks: list[str] = []
        self.delimiter = ","
        self.columns: list[str] = []

    @staticmethod
    def recognises(file: str, lines: list[str]) -> bool:
        return any(_header(file, line) for line in lines[:HEAD_LINES])

    def read(self, lines: list[str], first_number: int) -> list[Chain | bool | None]:
        return list(map(self._row, lines))

    def _row(self, line: str) -> Chain | bool | None:
        """Text is escaped, so a row is a line. Files that were joined have a header at each seam."""
        if "outcome" in line.lower() and (header := _header(self.file, line)):
            self.delimiter, self.columns = header
            if missing := [name for name in NEEDED_COLUMNS if name not in self.columns]:
                raise InputError(f"{self.file} is a trace, but lacks these columns: {', '.join(missing)}")
            return False
        values = _split(line, self.delimiter)
        if not self.columns or not any(values):
            return False if values or not self.columns else None
        if len(values) < len(self.columns) or any(values[len(self.columns) :]):
            return None
        flat = {name: text_of(value) for name, value in zip(self.columns, values, strict=False) if value}
        if self.delimiter != ",":
            flat |= {
                name: value.replace(",", ".") for name, value in flat.items() if name.endswith(_DECIMALS)
            }
        record = _nested(flat)
        if baseline := _under("baseline_", flat):
            record["baseline"] = baseline
        if fetch := _under("fetch_", flat):
            record["chain"] = [{**_nested(fetch), "role": "server"}]
        return _chain(self.file, record)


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


def _under(prefix: str, flat: Fields) -> Fields:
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
        return _rebuilt(_given(record))
    except (msgspec.ValidationError, ValueError):
        return None


def _rebuilt(record: Fields) -> Chain:
    said = msgspec.convert(record, Judgement, strict=False)
    name = endpoint(said.cache, said.cache_port) if said.cache_port else said.cache
    chain = Chain(_transaction(record), Node(said.cache, said.cache_port, name), said.outcome)
    for fields in said.chain:
        hop = Hop(_transaction(_given(fields)), msgspec.convert(fields.get("role"), Role))
        if msgspec.convert(fields.get("extra", False), bool, strict=False):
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
        "baseline",
        "dns_time",
        "query_wait",
    ):
        setattr(chain, field, getattr(said, field))
    origin_bytes = chain.origin_bytes if said.origin_bytes is None else said.origin_bytes
    peer_bytes = chain.peer_bytes if said.peer_bytes is None else said.peer_bytes
    chain.stated = Stated(said.rtt, said.latency, origin_bytes, peer_bytes, said.log, said.log_result)
    baseline = said.baseline or Baseline("none")
    _check(
        MAX_SECONDS, said.rtt, said.latency, said.dns_time, said.query_wait, baseline.rtt, baseline.latency
    )
    _check(MAX_COUNT, said.cache_port, origin_bytes, peer_bytes, baseline.bytes)
    return chain


def _given(record: Fields) -> Fields:
    return {name: value for name, value in record.items() if value is not None}


def _transaction(record: Fields) -> Transaction:
    found = msgspec.convert(_NO_ENDPOINTS | record, Transaction, strict=False)
    _check(MAX_SECONDS, found.ts, found.end, found.request_end, found.response_start, found.connect_time)
    _check(MAX_COUNT, *(getattr(found, name) for name in _NUMBERS))
    return found


def _check(most: float, *numbers: float | None) -> None:
    """A capture's clock can step back, so a duration can be negative."""
    for number in numbers:
        if number is not None and not -most < number < most:
            raise ValueError(number)

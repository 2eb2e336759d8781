"""Isolates findings that plug-ins define, and turns their mistakes into errors that name them.

A plug-in gets copies of events, and whatever it records or returns is checked before other code sees it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, get_args

from msgspec import MsgspecError, msgpack

from ...events import Clue, Event, InputError, Tally
from ...events.plugins.isolation import copied
from ..metrics.aggregator import MICROSECONDS
from .detector import EVENT_METHODS, Context, Evidence, Finding, FindingKind, Severity
from .evidence_collector import REASON_TOTALS, SOFTWARE

MAX_SAVING = 2**63  # seconds or bytes; the report's encodings hold no larger integer


def guarded(kinds: Mapping[str, FindingKind]) -> dict[str, FindingKind]:
    """The same kinds, wrapped. Those that shared a detector still do."""
    for name, kind in kinds.items():
        with _blaming([name], "cannot be used"):
            _check_kind(name, kind)
    result = {}
    factories: dict[int, Callable[[Context], object]] = {}
    for name, kind in kinds.items():
        if kind.detector is not None and id(kind.detector) not in factories:
            names = [each for each in kinds if kinds[each].detector is kind.detector]
            factories[id(kind.detector)] = partial(_guarded_detector, names, kind.detector)
        assess = partial(_guarded_assess, name, kind)
        result[name] = FindingKind(kind.title, kind.severity, assess, factories.get(id(kind.detector)))
    return result


@contextmanager
def _blaming(names: Sequence[str], what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # it runs the user's code
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        plug_in = " and ".join(map(repr, names))
        raise InputError(f"the plug-in {plug_in} in cachetap.findings {what}: {cause}") from None


def _check_kind(name: str, kind: FindingKind) -> None:
    if name in (REASON_TOTALS, SOFTWARE):
        raise InputError("that name is reserved")
    if not isinstance(kind, FindingKind):
        raise InputError("it should be an instance of FindingKind, not a class")
    _check_text("title", kind.title)
    if kind.severity not in get_args(Severity):
        raise InputError(f"severity should be 'saving' or 'harm', not {kind.severity!r}")
    if not callable(kind.assess):
        raise InputError("assess should be a function")
    if kind.detector is not None and not callable(kind.detector):
        raise InputError("detector should be a class, not an instance")


def _guarded_detector(names: list[str], factory: Callable[[Context], object], context: Context) -> object:
    """An object with the same event methods as the plug-in's detector."""
    with _blaming(names, "failed to start"):
        detector = factory(context._replace(evidence=_CheckedEvidence(names, context.evidence)))
        defined = [name for name in dir(detector) if name.startswith("on_")]
        if unknown := [name for name in defined if name not in EVENT_METHODS]:
            raise InputError(f"{unknown[0]} is not one of {', '.join(EVENT_METHODS)}")
        if not defined:
            raise InputError(f"its detector defines none of {', '.join(EVENT_METHODS)}")

    def call(method: str, argument: object) -> None:
        with _blaming(names, f"failed in {method}"):
            if getattr(detector, method)(argument) is not None:
                raise InputError("it should return nothing, and call context.evidence.record")

    def call_with_copies(method: str, batch: Sequence[Event]) -> None:
        call(method, [copied(event) for event in batch])

    methods = {method: partial(call_with_copies, method) for method in defined}
    if hasattr(detector, "advance"):
        methods["advance"] = partial(call, "advance")
    return SimpleNamespace(**methods)


class _CheckedEvidence:
    """Passes on evidence that is well-formed, and of one of the plug-in's own kinds."""

    def __init__(self, names: list[str], evidence: Evidence) -> None:
        self._names, self._evidence = names, evidence

    def record(
        self,
        kind: str,
        subject: str | None,
        url: str | None = None,
        seconds: float = 0.0,
        size: int = 0,
        requests: int = 1,
        **sums: int,
    ) -> None:
        _check_number("seconds", seconds)
        cost = round(seconds * MICROSECONDS)
        counts = {name: int(value) if isinstance(value, bool) else value for name, value in sums.items()}
        self.merge(Clue(kind, subject, requests, cost, size, counts, {} if url is None else {url: cost}))

    def merge(self, evidence: Clue) -> None:
        try:
            # One round trip checks every type, makes a copy, and shows that a sensor could send it.
            checked = msgpack.decode(msgpack.encode(evidence), type=Clue)
        except (MsgspecError, TypeError, OverflowError) as error:
            raise InputError(f"its evidence is not a valid Clue: {error}") from None
        if checked.kind not in self._names:
            raise InputError(
                f"it recorded the kind {checked.kind!r}, which is not the name of its entry point"
            )
        self._evidence.merge(checked)


def _guarded_assess(name: str, kind: FindingKind, evidence: Clue, total: Tally) -> Finding | None:
    with _blaming([name], "failed in assess"):
        assert kind.assess is not None
        finding = kind.assess(copied(evidence), copied(total))
        if finding is None:
            return None
        if not isinstance(finding, Finding):
            raise InputError(f"it should return a Finding or None, not {type(finding).__name__}")
        _check_text("Finding.text", finding.text)
        _check_text("Finding.advice", finding.advice)
        if finding.risk is not None:
            _check_text("Finding.risk", finding.risk)
        seconds, size = finding.seconds, finding.bytes
        for field, saving in (("Finding.seconds", seconds), ("Finding.bytes", size)):
            if saving is not None:
                _check_number(field, saving)
        return Finding(
            finding.text,
            finding.advice,
            None if seconds is None else float(seconds),
            None if size is None else round(size),
            finding.risk,
        )


def _check_text(field: str, value: object) -> None:
    if type(value) is not str:
        raise InputError(f"{field} should be str, not {type(value).__name__}")
    value.encode()  # a lone surrogate would fail later, in the JSON encoder


def _check_number(field: str, value: Any) -> None:
    if not isinstance(value, Real) or not math.fabs(value) < MAX_SAVING:
        raise InputError(f"{field} should be a finite number, not {value!r}")

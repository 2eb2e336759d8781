"""Reads the parts of `report --json` that a comparison needs. Keys that later releases added are optional."""

from typing import Annotated, Any, Literal

from msgspec import DecodeError, Meta, Struct, ValidationError, field, json

from ...events import InputError
from ..metrics.strata import STRATA_VERSION
from ..report.summary import FORMAT_VERSION

# The bounds keep squares and products finite.
Count = Annotated[int, Meta(ge=0, le=2**62)]
Amount = Annotated[float, Meta(ge=-1e30, le=1e30)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
DesignEffects = dict[str, Amount | None]


class Row(Struct, array_like=True):
    """A stratum's number, and then `strata.COLUMNS`."""

    stratum: int
    requests: Count
    failures: Count
    counted: Count
    hits: Count
    timed: Count
    wait: Amount
    wait_squares: Amount
    origin_bytes: Amount
    origin_bytes_squares: Amount
    stale_squares: Amount


class SiteStrata(Struct):
    name: str | None
    design_effects: DesignEffects
    rows: list[Row]


class Strata(Struct):
    design_effects: DesignEffects
    sites: list[SiteStrata]


class Time(Struct):
    requests: Count
    rtt: Amount | None


class Bytes(Struct):
    origins: Amount | None
    unattributed: Amount | None = None


class Group(Struct):
    """The results for a site, or for all traffic."""

    requests: Count
    outcomes: dict[str, Count]
    hit_ratio: Fraction | None
    stale_ratio: Fraction | None
    stale_hits: Count | None
    hits: Count
    hits_judged: Count
    requests_judged: Count
    time: Time
    bytes: Bytes


class Predicted(Struct):
    before: Amount | None = None
    after: Amount | None = None


class Prediction(Struct):
    hit_ratio: Predicted | None = None
    wait: Predicted | None = None
    origin_bytes: Predicted | None = None
    method: str | None = None


class Finding(Struct):
    kind: str
    title: str
    severity: str
    text: str
    requests: Count
    subject: str | None = None
    subjects: list[str] | None = None
    predicted: Prediction | None = None


class Report(Group):
    sites: dict[str, Group]
    start: Amount | None = None
    end: Amount | None = None
    evidence: Literal["capture", "trace", "log"] = "capture"
    findings: list[Finding] = field(default_factory=list)
    strata: Strata | None = None


class _Version(Struct):
    version: int


class _Versions(_Version):
    """Read first, since a newer format may differ in anything else."""

    outcomes: Any
    strata: _Version | None = None


def parse(name: str, text: str | bytes) -> Report:
    """`name` is for the message of an `InputError`."""
    try:
        found = json.decode(text, type=_Versions)
        if found.version > FORMAT_VERSION or (found.strata and found.strata.version > STRATA_VERSION):
            raise InputError(f"{name} was saved by a newer release of cachetap. Compare it with that release")
        return json.decode(text, type=Report)
    except ValidationError as error:
        raise InputError(f"{name} is not the output of `cachetap report --json`: {error}") from None
    except (DecodeError, RecursionError) as error:
        raise InputError(f"{name} is not one complete JSON report: {error}") from None

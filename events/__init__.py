"""The typed records that flow between components, and their versioned encoding."""

from .base import Event, InputError
from .chains import OUTCOMES, Baseline, Chain, Hop, Layout, Link, Node, Outcome, Probe, Verdict
from .chains import Stated as Stated  # not public: __init__.pxd needs it here
from .codec import decode_batch, encode_batch
from .findings import Clue
from .logs import LogBatch, LogEntry, Position, Resumed, Rows
from .metrics import Breakdown, Cell, Health, Measure, Summary, Tally
from .packets import Datagram, Frame, Frames, Lines, Segments
from .protocols import (
    Delivery,
    Gap,
    Lookup,
    NoResponse,
    PeerQuery,
    RequestHeaders,
    ResponseHeaders,
    Transaction,
    Underway,
)
from .series import Alarm, Archived, History, Incident, Readings, Sample
from .status import Exclusions, Sensors

__all__ = [
    "OUTCOMES",
    "Alarm",
    "Archived",
    "Baseline",
    "Breakdown",
    "Cell",
    "Chain",
    "Clue",
    "Datagram",
    "Delivery",
    "Event",
    "Exclusions",
    "Frame",
    "Frames",
    "Gap",
    "Health",
    "History",
    "Hop",
    "Incident",
    "InputError",
    "Layout",
    "Lines",
    "Link",
    "LogBatch",
    "LogEntry",
    "Lookup",
    "Measure",
    "NoResponse",
    "Node",
    "Outcome",
    "PeerQuery",
    "Position",
    "Probe",
    "Readings",
    "RequestHeaders",
    "ResponseHeaders",
    "Resumed",
    "Rows",
    "Sample",
    "Segments",
    "Sensors",
    "Summary",
    "Tally",
    "Transaction",
    "Underway",
    "Verdict",
    "decode_batch",
    "encode_batch",
]

"""Removes what container runtimes and syslog put around a log's lines."""

import re

import msgspec

from .timestamps import ISO_TIME

MAX_LINE_CHARACTERS = 65_536  # servers refuse URLs and headers long before this
TOO_LONG = f"(more than {MAX_LINE_CHARACTERS:,} characters)"
MAX_LAYERS = 4
PROBES = 16  # the lines of a batch that decide whether any is wrapped

_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_TAG = r"[\w./()@-]{1,64}(?:\[\d+\])?: ?"
_PREFIX = re.compile(
    # CRI, whose P marks a part of a line
    r"\d{4}-\d\d-\d\dT\S+ std(?:out|err) (?:F|(?P<partial>P))(?: |$)"
    # RFC 5424
    r'|(?:<\d{1,3}>)?1 (?:\d{4}-\S+|-)(?: \S+){4} (?:-|(?:\[(?:[^\]"]++|"(?:[^"\\]|\\.)*+")*+\])++)(?: |$)'
    # RFC 3164, also with the ISO time that rsyslog and journalctl write
    rf"|(?:<\d{{1,3}}>)?(?:[A-Z][a-z]{{2}} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?|{ISO_TIME})"
    rf"(?: \S+){{0,2}}? {_TAG}(?<= )"
    rf"|<\d{{1,3}}>(?:{_TAG}(?<= ))?|[\w./()@-]{{1,64}}\[\d+\]: "
    # `docker compose logs`, `kubectl logs --prefix`, and either with --timestamps
    r"|[A-Za-z][\w.-]*[_-]\d+ +\| |\[pod/\S+\] "
    r"|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}(?:Z|[+-]\d\d:\d\d) (?=[\d{\[])",
    re.ASCII,
)


class _Envelope(msgspec.Struct):
    """A record of Docker's json-file driver or of a log shipper, or one from `journalctl -o json`."""

    log: str | None = None
    journal: str | None = msgspec.field(default=None, name="MESSAGE")


_envelope = msgspec.json.Decoder(_Envelope)


class Unwrapper:
    """For one file. Runtimes split a long line, so the first parts are kept until the last arrives."""

    def __init__(self) -> None:
        self.parts = ""
        self.is_wrapped = False

    def unwrap(self, lines: list[str]) -> list[str]:
        """Returns one line for each, with no surrounding white space. A part of one becomes a comment."""
        lines = _normalised(lines)
        probes = map(str.lstrip, lines[:: len(lines) // PROBES or 1])
        self.is_wrapped = self.is_wrapped or any(map(_peeled, probes))
        if self.is_wrapped:
            lines = _normalised(list(map(self._unwrapped, lines)))
        return list(map(str.strip, lines))

    def _unwrapped(self, line: str) -> str:
        for _ in range(MAX_LAYERS):
            peeled = _peeled(line.lstrip())
            if peeled is None:
                break
            line, is_partial = peeled
            if is_partial:
                self.parts = (self.parts + line)[: MAX_LINE_CHARACTERS + 1]
                return "#"
            line, self.parts = self.parts + line or "#", ""
        return line.replace("#011", "\t")  # rsyslog's escape


def _peeled(line: str) -> tuple[str, bool] | None:
    """The line without its outer wrapper, and whether more of it follows. None if it has no wrapper."""
    if not line.startswith("{"):
        match = _PREFIX.match(line)
        return None if match is None else (line[match.end() :], match["partial"] is not None)
    if '"log"' not in line and '"MESSAGE"' not in line:
        return None
    try:
        envelope = _envelope.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return None
    text = envelope.journal or envelope.log
    if text is None or (text.count(" ") + text.count("\t") + text.count(",") < 2 and '"stream"' not in line):
        return None  # a field that is only named so
    return text.rstrip("\r\n"), len(text) >= 2**14 and not text.endswith("\n")  # Docker splits at 16 kB


def _normalised(lines: list[str]) -> list[str]:
    """Replaces overlong lines. A log from a terminal has colours, and one from a web page no-break spaces."""
    text = "".join(lines)
    are_short = len(text) <= MAX_LINE_CHARACTERS or max(map(len, lines)) <= MAX_LINE_CHARACTERS
    if are_short and "\xa0" not in text and "\x1b" not in text:
        return lines
    return [
        _COLOUR.sub("", line).replace("\xa0", " ") if len(line) <= MAX_LINE_CHARACTERS else TOO_LONG
        for line in lines
    ]

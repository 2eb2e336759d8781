"""The base class of access-log formats. docs/how-to/add-a-log-format.md has an example."""

from collections.abc import Mapping, Sequence
from enum import Enum

from ...events import LogEntry, Outcome

__all__ = ["SKIP", "LogFormat"]

MIN_DETECTION_SHARE = 0.2  # low, because syslog mixes other programs' lines into a log


class Skip(Enum):
    SKIP = "skip"

    def __bool__(self) -> bool:
        return False


SKIP = Skip.SKIP  # the result for a valid line that is not a request, such as a header line

ParsedLine = LogEntry | Skip | None


class LogFormat:
    """Parses one format of access log. A subclass overrides `parse_line`, or else `parse`.

    An instance is given one file's lines, in order, so it may keep state such as the columns that a header
    line names. `detect` is called on a separate instance. Lines have no surrounding white space.
    """

    title: str = ""  # how messages name the format; the default is its registered name
    is_fallback: bool = False  # it also accepts lines of more specific formats, so those are tried first
    result_codes: Mapping[str, Outcome] = {}  # its own cache statuses, as logged; the usual ones are built in
    status_hint: str = ""  # how to add the cache status to a log that has none
    notices: Sequence[str] = ()  # shown to the user when the file has ended

    def parse_line(self, line: str, number: int) -> ParsedLine:
        """Returns the line's request, `SKIP`, or None if the line is not in this format."""
        raise NotImplementedError("a log format must define parse_line or parse")

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        """Returns one result for each line. Override it to learn from many lines at once."""
        return [self.parse_line(line, n) if line else None for n, line in enumerate(lines, first_number)]

    def detect(self, lines: list[str]) -> bool:
        """Whether a file that begins with these lines is in this format."""
        results = [
            result
            for line, result in zip(lines, self.parse(lines, 1), strict=True)
            if is_content(line) and result is not SKIP
        ]
        return sum(result is not None for result in results) > MIN_DETECTION_SHARE * len(results)

    def size_includes_headers(self, entry: LogEntry) -> bool:
        """Whether `entry.size` counts the response's headers as well as its body."""
        return False


def is_content(line: str) -> bool:
    """Whether a line is neither blank nor a comment. Only such a line can count as a bad one."""
    return bool(line.strip()) and not line.startswith("#")

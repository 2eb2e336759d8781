"""Chooses the parser for a file's lines, or says why there is none."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from ...capture.logs.base import LogFormat, is_content
from ...capture.logs.fields.binding import Binding, Column, Overrides, parse_overrides
from ...capture.logs.formats.base import ColumnLog
from ...capture.logs.formats.combined import FIELD
from ...capture.logs.formats.format_strings import parse_format_string
from ...capture.logs.formats.templated import GivenLog
from ...capture.logs.registry import LOG_FORMATS
from ...capture.traces.csv_requests import headerless_columns, parse_csv_header
from ...events.plugins.isolation import is_plug_in
from .plug_in_format import PlugInFormat

QUICK_SAMPLE = 50  # lines that rule out most formats
MAX_SAMPLE_CHARACTERS = 200_000
SHOWN_CHARACTERS = 300
MAX_LISTED = 40
GIVEN = "given"  # the name of the format from --log-format


class FormatOptions(NamedTuple):
    format_string: str
    overrides: Overrides


def format_options(format_string: str, fields: Iterable[str]) -> FormatOptions:
    """Raises `InputError` if either is invalid."""
    if format_string:
        parse_format_string(format_string)
    return FormatOptions(format_string, parse_overrides(fields))


def new_parser(name: str, file: str, options: FormatOptions) -> LogFormat:
    if name == GIVEN:
        return GivenLog(*options)
    kind = LOG_FORMATS[name]
    if is_plug_in(kind):
        return PlugInFormat(name, kind, file)
    assert issubclass(kind, ColumnLog)
    return kind(options.overrides)


def detect_format(file: str, lines: list[str], options: FormatOptions) -> str | None:
    """Returns the name of the first format that accepts these lines."""
    parsers = {name: new_parser(name, file, options) for name in _names(options)}
    for name in sorted(parsers, key=lambda name: parsers[name].is_fallback):
        parser = parsers[name]
        if parser.detect(_spread(lines) if isinstance(parser, ColumnLog) else lines):
            return name
    return None


def refusal(file: str, lines: list[str], first_number: int, options: FormatOptions) -> str:
    """Shows a line, says which fields were found in it and which are missing, and gives the flag to use."""
    bindings = []
    for name in _names(options):
        if isinstance(parser := new_parser(name, file, options), ColumnLog) and parser.is_inferred:
            parser.parse(_spread(lines), 1)
            bindings += [(parser.title or name, parser.binding)] if parser.binding else []
    shown = [(number, line) for number, line in enumerate(lines, first_number) if is_content(line)]
    number, line = shown[0] if shown else (first_number, "")
    excerpt = f"Line {number} is: {line[:SHOWN_CHARACTERS]}{'...' * (len(line) > SHOWN_CHARACTERS)}"
    if headerless_columns(line) or any(
        parse_csv_header(each) and "status" not in each.lower() for each in (lines[0], line)
    ):
        return f"{file} lists requests with no outcomes, so only `cachetap whatif` reads it. {excerpt}"
    title, binding = max(bindings, key=lambda each: len(each[1].sources), default=("", None))
    if binding is not None and (len(binding.sources) > 1 or title in ("JSON", "LTSV", "W3C extended")):
        return f"{file} looks like {title}, but {_what_is_wrong(binding)} {excerpt}"
    if options.format_string:
        return (
            f"{file} does not match --log-format: check its separators and the order of its fields. {excerpt}"
        )
    words = FIELD.findall(line.replace("|", " "))
    columns = [Column(n, word[:40], "word", [word.strip('"')]) for n, word in enumerate(words[:MAX_LISTED])]
    binding = Binding(columns, {})
    titles = ", ".join(new_parser(name, file, options).title or name for name in LOG_FORMATS)
    return (
        f"{file} is not a capture, the output of `cachetap trace`, or a log in a known format ({titles}). "
        f"Found: {binding.describe() or 'no field'}. Missing: {', '.join(binding.missing) or 'their order'}. "
        "Give the cache's own format string, as in "
        f"--log-format '$remote_addr [$time_local] \"$request\" $status $bytes_sent'. {excerpt}"
    )


def _names(options: FormatOptions) -> list[str]:
    return [GIVEN] if options.format_string else list(LOG_FORMATS)


def _spread(lines: list[str]) -> list[str]:
    """The first lines, which may be a header, and some of the rest."""
    sample = lines[:QUICK_SAMPLE] + lines[QUICK_SAMPLE :: len(lines) // (2 * QUICK_SAMPLE) or 1]
    return sample[: bisect_left(list(accumulate(map(len, sample))), MAX_SAMPLE_CHARACTERS) + 1]


def _what_is_wrong(binding: Binding) -> str:
    labels = ", ".join(each.label[:40] for each in binding.columns[:MAX_LISTED])
    found = f"Found: {binding.describe() or 'no field'}."
    if binding.absent_labels:
        return f"has no field {binding.absent_labels[0]}, which --log-field names. It has: {labels}."
    if binding.missing:
        flags = " ".join(f"--log-field {field}=KEY" for field in binding.missing)
        missing = ", ".join(binding.missing)
        return f"lacks a field. {found} Missing: {missing}. Give {flags}, with KEY one of: {labels}."
    return (
        f"few of its lines have a valid time, status and size. {found} To correct one: --log-field NAME=KEY."
    )

"""Gets a report for each side of `compare`: one that was saved, or else that of the `report` stack."""

import os
import re
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing

import msgspec

from ...analysis.comparison.saved_report import Report, parse
from ...capture.files.decompression import DecompressionError, decompressed
from ...capture.files.input_file import BLOCK_BYTES, STANDARD_INPUT, InputFile
from ...capture.files.text_lines import detect_encoding
from ...components.stages.metrics import SummaryStage
from ...events import InputError
from ..stack_runner import CommandOptions, is_given, print_notice, run_built_in

MAX_REPORT_BYTES = 2**28  # several times a report of 10,000 caches and 10,000 sites in UTF-16
# Traces and some logs are JSON too, but have a whole object on each line, and no counts of outcomes.
REPORT_START = re.compile(
    r'\A\s*\{\s*\n(?!\s*"log")|\A\s*\{\s*"version"\s*:\s*\d+\s*,\s*"start"|"outcomes"\s*:\s*\{'
)


def reports_of(paths: Sequence[str], options: CommandOptions) -> list[Report]:
    if paths.count(STANDARD_INPUT) > 1:
        raise InputError("only one of BEFORE and AFTER can be standard input")
    # Both are looked at first, so that a bad AFTER does not fail after a long read of BEFORE.
    files = [InputFile(os.path.expanduser(path), print_notice, Counter()) for path in paths]
    try:
        saved = [None if os.path.isdir(file.path) else _saved_report(file) for file in files]
        if all(saved) and any(map(is_given, options.values())):
            print_notice("both sides are saved reports, so the options for reading traffic have no effect")
        return [report or _measured(file, options) for file, report in zip(files, saved, strict=True)]
    finally:
        for file in files:
            file.close()


def _saved_report(file: InputFile) -> Report | None:
    for _ in file.make_rereadable():
        pass
    if file.kind == "empty":
        raise InputError(f"{file.name} is empty")
    if file.kind != "text":
        return None
    content = bytearray()
    with closing(_blocks(file)) as blocks:
        for block in blocks:
            content += block
            if len(content) >= BLOCK_BYTES:
                break
        encoding = detect_encoding(bytes(content)) or "utf-8"
        if not REPORT_START.search(_decoded(content, encoding)):
            return None
        for block in blocks:
            content += block
            if len(content) > MAX_REPORT_BYTES:
                raise InputError(f"{file.name} is too large for a report: over {MAX_REPORT_BYTES >> 20} MiB")
    return parse(file.name, _decoded(content, encoding))


def _blocks(file: InputFile) -> Generator[bytes, None, None]:
    try:
        with open(file.temp_path or file.path, "rb") as stream:
            yield from decompressed(stream, BLOCK_BYTES)
    except DecompressionError:
        pass  # `parse` rejects what is left of a report, and the stack warns of a log
    except OSError as error:
        raise InputError(f"cannot read {file.name}: {error.strerror}") from None


def _decoded(content: bytearray, encoding: str) -> str:
    return content.decode(encoding, "replace").removeprefix("\ufeff")


def _measured(file: InputFile, options: CommandOptions) -> Report:
    """The results pass through JSON, so that a saved report compares exactly as its traffic does."""
    changes = (*options["changes"], "report.enabled=false")
    stack = run_built_in(
        "report", options | {"files__paths": [file.temp_path or file.path], "changes": changes}
    )
    for part in stack.parts:
        if isinstance(part.component, SummaryStage):
            return parse(file.name, msgspec.json.encode(part.component.evaluation.figures()))
    raise InputError("a comparison needs the component `summary`")

"""Writes the reference pages that are generated from the code: make docs"""

import inspect
from collections.abc import Iterator
from pathlib import Path

import click

from cachetap.analysis.findings.registry import FINDINGS
from cachetap.analysis.metrics.definitions import METRICS
from cachetap.cli.main import main
from cachetap.stacks.definition.reference_docs import reference

FOLDER = Path(__file__).with_name("reference")


def commands() -> Iterator[str]:
    yield "# Commands\n\nGenerated from `--help`.\n"
    yield from _command(click.Context(main, info_name="cachetap"))


def _command(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f"## {context.command_path}\n"
    yield f"`{' '.join([context.command_path, *command.collect_usage_pieces(context)])}`\n"
    yield inspect.cleandoc(command.help or "").replace("\b\n", "") + "\n"
    flags = [each for each in command.params if isinstance(each, click.Option)]
    if options := [record for each in flags if (record := each.get_help_record(context))]:
        yield from _table(("Option", "Meaning"), [(f"`{names}`", meaning) for names, meaning in options])
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _command(click.Context(command.get_command(context, name), context, name))


def metrics() -> Iterator[str]:
    yield "# Metrics\n\nGenerated from the code. [Outcomes](outcomes.md) gives the formulas.\n"
    rows = [(f"`{name}`", metric.label, metric.meaning) for name, metric in METRICS.items()]
    yield from _table(("Name", "Label", "Meaning"), rows)


def findings() -> Iterator[str]:
    yield "# Findings\n\nGenerated from the code. [Diagnosis](diagnosis.md) gives the thresholds.\n"
    rows = [(f"`{name}`", kind.severity, kind.title) for name, kind in FINDINGS.items()]
    yield from _table(("Kind", "Severity", "Title"), rows)


def _table(columns: tuple[str, ...], rows: list[tuple[str, ...]]) -> Iterator[str]:
    for row in (columns, ("---",) * len(columns), *rows):
        yield "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) + " |"
    yield ""


def pages() -> dict[Path, str]:
    texts = {each.__name__: "\n".join(each()) for each in (commands, metrics, findings)}
    return {FOLDER / f"{name}.md": text for name, text in {**texts, "components": reference()}.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)

"""The sink that writes the report as one page."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from ..analysis.report.timeline import Timeline
from ..components import Component, base, option
from ..components.support.output import Output
from ..events import InputError, Measure, Summary


class HtmlReport(Component):
    """Writes the report as one self-contained HTML file."""

    takes = (Measure, Summary)

    class Options(base.Options):
        path: Annotated[str, option('The file, or "-" for standard output', min_length=1)] = "report.html"

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.timeline = Timeline()
        if options.path != "-":
            self.holds = (os.path.abspath(options.path),)

    def start(self) -> None:
        """Checks the path now, so that it does not fail after a long read."""
        name = self.options.path
        self.path = Path(os.path.realpath(name))  # so that a link stays a link
        if os.path.isdir(name) or name.endswith(os.sep):
            raise InputError(f"cannot write {name}: it is a folder")
        self.is_stream = name == "-" or (os.path.exists(name) and not os.path.isfile(name))
        if self.is_stream:
            return
        self.temporary = self.path.with_name(f".cachetap-{os.urandom(8).hex()}")
        try:
            if not _may_replace(self.path):
                raise InputError(f"{name} exists and is not a page, so it is left alone. Name another file.")
            self.temporary.touch(exist_ok=False)
            self.temporary.unlink()
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror}") from None

    def process(self, batch: Sequence[Measure | Summary]) -> None:
        for event in batch:
            if isinstance(event, Measure):
                self.timeline.add(event)
            else:
                from .pages.rendering import report_page  # Jinja2 is slow to import

                self._write(report_page(event.figures, self.timeline))

    def _write(self, page: bytes) -> None:
        if self.is_stream:
            output = Output(self.options.path)
            output.write(page)
            return output.close()
        try:
            with self.temporary.open("xb") as file:
                with suppress(FileNotFoundError):
                    self.temporary.chmod(stat.S_IMODE(self.path.stat().st_mode))
                file.write(page)
                file.flush()
                os.fsync(file.fileno())
            self.temporary.replace(self.path)
        except OSError as error:
            raise InputError(f"cannot write {self.options.path}: {error.strerror}") from None
        finally:
            self.temporary.unlink(missing_ok=True)
        self.tell(f"wrote {self.options.path}")


def _may_replace(path: Path) -> bool:
    """Guards against `--html *.pcap`, which would name a capture as the output."""
    if not path.exists() or path.suffix.lower() in (".html", ".htm"):
        return True
    with path.open("rb") as file:
        return file.read(14).lower() in (b"", b"<!doctype html")

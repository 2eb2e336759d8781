"""The source that reads a monitor's state folder."""

from pathlib import Path
from typing import Annotated

from ...analysis.report.summary import Results
from ...capture.files.time_arguments import TimeRange, time_text
from ...events import InputError, Measure, Summary
from ...events.metrics import Dimension
from .. import base
from ..base import Source, option

NOT_IN_PREVIOUS = (
    "caches",
    "sites",
    "groups",
    "findings",
    "most_missed",
    "distributions",
    "layout",
    "strata",
)


class Stored(Source):
    """Reports on a time range of the periods that a monitor has stored, beside the range before it."""

    gives = (Summary, Measure)

    class Options(base.Options):
        state: Annotated[str, option("The monitor's state folder, which may be in use")] = ""
        since: Annotated[str, option("ISO 8601, epoch, or -7d before the last stored time")] = ""
        until: Annotated[str, option("The range's end")] = ""
        by: Annotated[tuple[Dimension, ...], option("Dimensions of which every stored group is listed")] = ()

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.range = TimeRange(options.since, options.until)

    def step(self) -> bool:
        from .database import FILE_NAME, ArchiveError  # SQLite is slow to import

        folder = Path(self.options.state).expanduser()
        path = folder / FILE_NAME
        try:
            path.open("rb").close()
            self._report(path)
        except FileNotFoundError:
            reason = (
                "has no stored periods. `cachetap monitor --state` writes them"
                if folder.is_dir()
                else "does not exist"
            )
            raise InputError(f"{folder} {reason}") from None
        except (OSError, ArchiveError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
        return False

    def _report(self, path: Path) -> None:
        from .database import connected, file_uri
        from .ranges import range_report, resolve

        uri = file_uri(path)
        since, until = resolve(uri, self.range)
        results, totals = range_report(uri, since, until, self.options.by)
        if results["start"] is None:
            with connected(uri) as database:
                span = database.span()
            held = " to ".join(time_text(int(each) * 10**9) for each in span or ()) or "nothing yet"
            raise InputError(f"no stored period lies in that time. {path.parent} holds {held}")
        previous: Results | None = None
        if self.options.since:
            seconds = (until if self.options.until else results["end"]) - since
            # A period that the range's start cuts is in the range, so it must not be in both.
            end = min(since, results["start"])
            before, _ = range_report(uri, end - seconds, end)
            if before["requests"] and before["end"] <= results["start"]:
                previous = {key: value for key, value in before.items() if key not in NOT_IN_PREVIOUS}
        self.emit(totals)
        self.emit([Summary(results | {"previous": previous})])

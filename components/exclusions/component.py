"""The `exclusions` component, which keeps the list of sites not to cache."""

import math
import os
import shlex
import time
from collections.abc import Sequence
from functools import partial
from typing import Annotated

from ...analysis.exclusions.policy import ExclusionList
from ...events import Chain, InputError
from ...events.status import Exclusions, Listing
from .. import base
from ..base import Component, option
from ..permissions import require_permission
from .config_files import ListFile, nginx_line, squid_line
from .publisher import Publisher
from .reloaders import RELOAD_TIMEOUT_SECONDS, Reloader, reload_by_command, reload_by_socket

YEAR = 366 * 86_400
LAST_TRY_SECONDS, CANCEL_SECONDS = 0.3, 0.1  # together within the time that a stopped stack allows


class Exclude(Component):
    """Lists the sites that caching makes slower, and writes the list for Squid or nginx."""

    takes = (Chain,)
    gives = (Exclusions,)

    class Options(base.Options):
        low_water: Annotated[float, option("List a site whose latency improvement is below this")] = -0.05
        high_water: Annotated[float, option("Take it off when that would be above this")] = 0.05
        window_seconds: Annotated[float, option("Evaluate sites over this time", ge=1, le=YEAR)] = 3600
        min_requests: Annotated[
            int, option("Evaluate a site only with this many requests in the window", gt=0)
        ] = 100
        retry_seconds: Annotated[
            float, option("How long a site's slow or missed hits count against it", gt=0, le=YEAR)
        ] = 86_400
        silence_seconds: Annotated[
            float, option("Take off a site that has had too few requests for this long", gt=0, le=YEAR)
        ] = 86_400
        squid_file: Annotated[str | None, option("Write the list here, for a `dstdomain` ACL")] = None
        nginx_file: Annotated[str | None, option("Write the list here, for a `map` to include")] = None
        reload: Annotated[
            tuple[str, ...],
            option("Run after a change, as the same user, with no shell. One string is split into words"),
        ] = ()
        reload_socket: Annotated[
            str | None, option("Or connect to this Unix socket, whose service reloads the cache as root")
        ] = None
        reload_seconds: Annotated[float, option("The minimum time between reloads", gt=0, le=86_400)] = 60
        max_listed: Annotated[int, option("Sites on the list", gt=0, le=10_000)] = 1000
        max_sites: Annotated[int, option("Sites measured in each twelfth of the window", gt=0)] = 5000
        max_objects: Annotated[int, option("URLs whose freshness is remembered", gt=0)] = 100_000

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        _check_thresholds(options)
        named = ((options.squid_file, squid_line), (options.nginx_file, nginx_line))
        if any(name is not None and (name in ("", "-") or "\0" in name) for name, _ in named):
            raise InputError("the exclusion list needs the name of a file")
        files = [ListFile(name, line_for) for name, line_for in named if name]
        self.holds = tuple(str(file.path) for file in files)
        if len(set(self.holds)) < len(files):
            raise InputError("Squid and nginx need an exclusion file each")
        reloader = _reloader(options)
        if reloader and not files:
            raise InputError("a reload needs a file to load: give --exclude-squid or --exclude-nginx")
        self.publisher = Publisher(files, reloader, options.reload_seconds)

    def start(self) -> None:
        # If one file's last write failed, the other has the later list.
        files = sorted(self.publisher.files, key=ListFile.modified, reverse=True)
        saved = [file.listings() for file in files]
        self.list = ExclusionList(self.options, self.counters, next(filter(None, saved), ()))
        event = self.list.event()
        if files:
            self.publisher.start(_listings(event))
        self.has_published = False

    def adopt(self, options: Options) -> bool:
        """A change of files or reload needs a new component, which reads the list from its files."""
        _check_thresholds(options)
        if any(getattr(options, name) != getattr(self.options, name) for name in _OUTPUT_OPTIONS):
            return False
        self.options = options
        self.publisher.reload_seconds = options.reload_seconds
        self.list.adopt(options)
        self._publish()
        return True

    def process(self, batch: Sequence[Chain]) -> None:
        for chain in batch:
            self.list.add(chain)

    def advance(self, now: float) -> float:
        if math.isfinite(now) and (self.list.advance(now) or not self.has_published):
            self._publish()
            # Not in `start`, so that a monitor that keeps failing to start does not keep reloading.
            if os.geteuid() != 0:
                self.publisher.try_reload()
        self._report_problems()
        return now

    def finish(self) -> None:
        if not self.is_hurried:
            self.list.finish()
        self._publish()
        deadline = time.monotonic() + 2 * RELOAD_TIMEOUT_SECONDS  # one may be running, and one due
        while not self.publisher.end(LAST_TRY_SECONDS):
            if self.is_hurried or time.monotonic() > deadline:
                break
        self._report_problems()

    def close(self) -> None:
        self.publisher.cancel(CANCEL_SECONDS)

    def _publish(self) -> None:
        event, changes = self.list.event(), self.list.changes
        if self.publisher.files:  # without files the list is only advice, so it is not logged
            for change in changes:
                self.tell(change)
        changes.clear()
        self.publisher.publish(_listings(event))  # even if unchanged, so that a deleted file comes back
        self.has_published = True
        self.emit([event])

    def _report_problems(self) -> None:
        for subject, problem in self.publisher.problems.items():
            if problem:
                self.trouble(subject, problem)
            elif subject in self.troubles:
                self.recovered(subject, f"the exclusion list's {subject} works again")
        if self.publisher.reloads:
            self.counters["reloads"] = self.publisher.reloads


_OUTPUT_OPTIONS = ("squid_file", "nginx_file", "reload", "reload_socket")


def _listings(event: Exclusions) -> list[Listing]:
    return [site.listing for site in event.sites]


def _check_thresholds(options: Exclude.Options) -> None:
    if not -math.inf < options.low_water < options.high_water < 1:
        raise InputError(
            f"low_water ({options.low_water:g}) must be below high_water ({options.high_water:g}), "
            "and both are fractions below 1"
        )


def _reloader(options: Exclude.Options) -> Reloader | None:
    path = options.reload_socket
    if options.reload and path is not None:
        raise InputError("give a reload command or a reload socket, not both")
    if options.reload:
        require_permission(f"run the command {options.reload}")
        return partial(reload_by_command, _split_command(options.reload))
    if path is None:
        return None
    if not path or "\0" in path:
        raise InputError("the reload socket needs a path")
    require_permission(f"connect to the socket {path}")
    return partial(reload_by_socket, path)


def _split_command(command: Sequence[str]) -> Sequence[str]:
    if len(command) != 1:
        return command
    try:
        words = shlex.split(command[0])
    except ValueError as error:
        raise InputError(f"the reload command cannot be split into words: {error}") from None
    if not words:
        raise InputError("the reload command is empty")
    return words

"""The component that serves the pages."""

import socket
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from ..components import Component, base, option
from ..events import (
    Alarm,
    Breakdown,
    Event,
    Exclusions,
    Health,
    History,
    Incident,
    InputError,
    Layout,
    Measure,
    Readings,
    Sample,
)
from ..events.findings import Clue
from ..events.logs import Resumed
from ..events.series import Archived
from ..events.status import Sensors
from .server.access_control import Access, Address, read_token
from .snapshot import SnapshotStore

if TYPE_CHECKING:
    from .server.waitress_runner import Server

DEFAULT_ADDRESS = "127.0.0.1:9480"
STOP_POLL_SECONDS = 0.1


def page_url(table: Mapping[str, Any]) -> str | None:
    """Where a `web` with this table of a stack file will serve, if that is known before it starts."""
    try:
        address = Address.parse(str(table.get("listen", DEFAULT_ADDRESS)))
    except InputError:  # which validation will report
        return None
    if not address.port or table.get("enabled") is False:
        return None
    names = table.get("host_names")
    if not address.is_loopback and names and isinstance(names, list | tuple):
        address = address._replace(host=str(names[0]))
    elif address.host in ("0.0.0.0", "::", "", "*"):
        address = address._replace(host=socket.gethostname())
    return f"http://{address}"


class Web(Component):
    """Serves the status page, /api/report, /metrics and /healthz."""

    takes = (
        *(Measure, Clue, Breakdown, Layout, Health, Sample, History, Archived),
        *(Alarm, Readings, Incident, Exclusions, Sensors, Resumed),
    )

    class Options(base.Options):
        listen: Annotated[
            str | int | None,
            option(f"HOST:PORT, or a port on loopback; unless set, {DEFAULT_ADDRESS} if free"),
        ] = None
        token_file: Annotated[str | None, option("A file with the token that HTTP clients must send")] = None
        no_token: Annotated[bool, option("Serve beyond loopback to anyone")] = False
        host_names: Annotated[
            tuple[str, ...],
            option("Host names that HTTP clients use, other than localhost and the machine's own"),
        ] = ()
        after_input: Annotated[
            bool, option("Serve from the end of the input until stopped, on any port if the default is taken")
        ] = False

    options: Options
    server: "Server | None" = None
    listening: socket.socket | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.address = Address.parse(DEFAULT_ADDRESS if options.listen is None else str(options.listen))
        if not (self.address.is_loopback or options.token_file or options.no_token):
            raise InputError(
                f"{self.address} is open to other machines, and the pages show what your users ask for. "
                "Give --token-file FILE, or --no-token to serve anyone."
            )
        self.holds = (f"the address {self.address}",) if self.address.port else ()
        self.snapshots = SnapshotStore(self.counters)
        self.access = Access(None, ())

    def start(self) -> None:
        options = self.options
        self._configure_access(options)
        try:
            self.listening = self._bound_socket()
        except (OSError, UnicodeError) as error:
            reason = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
            problem = f"cannot listen on {self.address}: {reason}"
            if options.listen is not None:
                raise InputError(problem) from None
            return self.notice(f"No pages are served: {problem}. Choose another address with --listen.")
        if not options.after_input:
            self._serve(self.listening)

    def _serve(self, listening: socket.socket) -> None:
        from .server.routes import make_app  # Flask is slow to import
        from .server.waitress_runner import Server

        self.address = Address(self.address.host, listening.getsockname()[1])
        self.server = Server(make_app(self.snapshots, self.access), listening)
        self.tell(f"Serving http://{self.address}/")

    def process(self, batch: Sequence[Event]) -> None:
        self.snapshots.update(batch[0].measures if isinstance(batch[0], Resumed) else batch)

    def advance(self, now: float) -> float:
        self.snapshots.advance(now)
        return now

    def finish(self) -> None:
        self.snapshots.has_ended = True

    def adopt(self, options: Options) -> bool:
        if (options.listen, options.after_input) != (self.options.listen, self.options.after_input):
            return False
        self._configure_access(options)
        self.options = options
        return True

    def close(self) -> None:
        if self.options.after_input and self.listening and self.snapshots.has_ended and not self.is_hurried:
            self._serve(self.listening)  # only now has every other component finished
            while not self.is_hurried:
                time.sleep(STOP_POLL_SECONDS)
        if self.server is not None:
            self.server.close()
        elif self.listening is not None:
            self.listening.close()

    def _configure_access(self, options: Options) -> None:
        token = None if options.token_file is None else read_token(options.token_file)
        self.access.set(token, (self.address.host, *options.host_names))

    def _bound_socket(self) -> socket.socket:
        try:
            return self.address.bound_socket()
        except OSError:
            if self.options.after_input and self.options.listen is None:
                return self.address._replace(port=0).bound_socket()
            raise

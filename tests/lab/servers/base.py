"""What all servers share."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from cachetap.analysis.snippets.log_formats import log_setup

HEADER_LOG = "cachetap.log"


@dataclass(frozen=True)
class LogEntry:
    """One request, as one server logged it."""

    server: str
    ended: float
    client: str
    client_port: int
    method: str
    url: str
    # From this server's view, in which a peer's response is a miss. None if it caches nothing.
    outcome: str | None
    # The server's own name for that outcome.
    cache_status: str
    # The address and port from which it passed the request to another of the lab's servers.
    forwarded_from: tuple | None = None


def request_key(client, client_port, method, url):
    """Return the key that identifies a request in every log, apart from its order among identical ones."""
    if method == "CONNECT":
        return client, client_port, method, url
    parts = urlsplit(url)
    return client, client_port, method, parts.path, parts.query


class Server:
    """A program on a host, with a folder of its own."""

    def __init__(self, lab, name, host):
        self.lab, self.name, self.host = lab, name, host
        self.folder = lab.folder / name
        self.folder.mkdir()

    def write(self, name, text):
        path = self.folder / name
        path.write_text(text)
        return path

    def serve(self, *command, port):
        self._command, self._served_port = command, port
        self.process = self.host.serve(*command, port=port, output=self.folder / "output")

    def serve_again(self):
        """After its process has ended."""
        self.serve(*self._command, port=self._served_port)

    def read_lines(self, name):
        """The complete lines of a log that may still be growing."""
        return (self.folder / name).read_text().split("\n")[:-1]

    def entries(self):
        """A LogEntry for each request logged so far."""
        return []

    def access_log(self):
        """The log in the form that operators keep, or None."""
        return None

    def log_setup(self, software):
        """The parts that `cachetap log-format` prints, with the log in this server's folder."""
        setup = log_setup(software)
        return [part.text.replace(setup.path, str(self.folder / HEADER_LOG)) for part in setup.parts]

    def header_log(self):
        """The log that `log_setup` configures, or None."""
        path = self.folder / HEADER_LOG
        return path.read_text() if path.exists() else None

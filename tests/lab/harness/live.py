"""A monitor in a namespace of its own, with veth pairs for tcpreplay to send over."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager
from pathlib import Path

import dpkt

from tests.cli.running import COMMAND, ROOT

from ..waiting import wait_until
from .network import Network

PROGRAMS = ("ip", "tcpreplay", "tcpprep", "setpriv")
_GET = """import http.client, sys
connection = http.client.HTTPConnection("127.0.0.1", 9480)
connection.request("GET", sys.argv[1])
print(connection.getresponse().read().decode())"""


def skip_reason():
    if os.geteuid() != 0:
        return "the lab needs root to make network namespaces"
    missing = [name for name in PROGRAMS if not shutil.which(name)]
    return f"the lab needs {', '.join(missing)}" if missing else None


@contextmanager
def isolated_monitor(folder):
    with Network() as network:
        yield MonitorHarness(network._add_namespace("monitor"), folder)


class MonitorHarness:
    """Starts, queries and stops a monitor. What is sent on `wireN` arrives on `tapN`."""

    def __init__(self, host, folder):
        self.host, self.folder = host, folder
        host.configure("link set dev lo up")
        self.add_veth_pair(0)

    def add_veth_pair(self, number):
        ends = f"wire{number}", f"tap{number}"
        self.host.configure(
            f"link add name {ends[0]} type veth peer name {ends[1]}",
            *(f"link set dev {end} addrgenmode none" for end in ends),
            *(f"link set dev {end} mtu 9000 up" for end in ends),
        )
        wait_until(lambda: "state UP" in self.host.run("ip", "link", "show", ends[1]), "the carrier")

    def start(self, *arguments, prefix=()):
        self.log = self.folder / "monitor.log"
        self.log.write_text("")
        self.process = self.host.start(*prefix, *COMMAND, "monitor", "--json", *arguments, output=self.log)

    def watch(self, *arguments, prefix=()):
        self.start(*arguments, prefix=prefix)
        self.wait_for_log("Capturing on")

    def startup_error(self, *arguments, prefix=()):
        self.start(*arguments, prefix=prefix)
        assert self.process.wait(30) == 1
        return self.log.read_text()

    def wait_for_log(self, text, times=1):
        def has_logged():
            assert self.process.poll() is None, self.log.read_text()
            return self.log.read_text().count(text) >= times

        wait_until(has_logged, repr(text))

    def get(self, path):
        return self.host.run(sys.executable, "-c", _GET, path)

    def send(self, frames, *options, on="wire0"):
        path = self.folder / "sent.pcap"
        with open(path, "wb") as file:
            dpkt.pcap.Writer(file, snaplen=65535).writepkts(frames)
        self.host.run("tcpreplay", "-q", "-i", on, *options, path)

    def stop(self, number=signal.SIGTERM):
        """Stop the monitor, and return its final report."""
        self.process.send_signal(number)
        assert self.process.wait(10) == 0, self.log.read_text()
        lines = self.log.read_text().splitlines()
        return json.loads("\n".join(line for line in lines if not line.startswith("cachetap: ")))

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        time.sleep(0.05)
        yield
        self.process.send_signal(signal.SIGCONT)


def public_python(folder):
    """Return a command prefix for a Python whose modules any user can read, copying private ones."""
    folder.chmod(0o755)
    settings = [f"PYTHONPATH={folder}:{folder / 'packages'}"]
    library = Path(sysconfig.get_path("stdlib"))
    if _copy_if_private(library, folder / "lib" / library.name):
        for shared in library.parent.glob("libpython*.so.*"):  # for a process that starts without root
            shutil.copy(shared, folder / "lib")
        settings += [f"PYTHONHOME={folder}", f"LD_LIBRARY_PATH={folder / 'lib'}"]
    _copy_if_private(Path(dpkt.__file__).parents[1], folder / "packages")
    _copy_if_private(ROOT, folder / "cachetap")
    subprocess.run(["chmod", "-R", "a+rX", folder], check=True)
    return ["env", *settings]


def _copy_if_private(source, target):
    if all(each.stat().st_mode & 0o001 for each in (source, *source.parents)):
        return False
    unused = shutil.ignore_patterns(
        "test", "tests", "site-packages", "config-*", "*.opt-?.pyc", ".*", "build"
    )
    shutil.copytree(source, target, ignore=unused)
    return True

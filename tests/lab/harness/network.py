"""Hosts on one switch, each a network namespace.

The switch is a bridge in a namespace of its own and no host has a default route, so nothing sent in the
lab can leave it, and any number of labs can use the same addresses at once.
"""

import contextlib
import ctypes
import os
import secrets
import signal
import subprocess
import sys
from pathlib import Path

from .. import addresses
from ..errors import LabError
from ..waiting import wait_until

BRIDGE = "br0"
_REPOSITORY = Path(__file__).resolve().parents[3]
_CLONE_NEWNET = 0x40000000


def run(*command, stdin=None):
    """Run a command to its end and return its output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, cwd=_REPOSITORY, timeout=120)
    if done.returncode:
        raise LabError(f"{' '.join(words)} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def lab_program(name):
    """The command that runs a module of `programs`."""
    return [sys.executable, "-m", f"tests.lab.programs.{name}"]


class Host:
    """A namespace, and the processes started in it."""

    def __init__(self, namespace, own_addresses):
        self.namespace = namespace
        self.addresses = own_addresses
        self._processes = []

    @property
    def address(self):
        return self.addresses[0]

    def run(self, *command, stdin=None):
        return run("ip", "netns", "exec", self.namespace, *command, stdin=stdin)

    @contextlib.contextmanager
    def entered(self):
        """Sockets that this thread makes in the `with` block belong to the host, and stay there."""
        with open("/proc/thread-self/ns/net") as own, open(f"/run/netns/{self.namespace}") as other:
            _set_namespace(other)
            try:
                yield
            finally:
                _set_namespace(own)

    def configure(self, *ip_commands):
        run("ip", "-n", self.namespace, "-batch", "-", stdin="\n".join(ip_commands) + "\n")

    def start(self, *command, output):
        """Start a process that lives until the network closes. `output` is the file for all it prints."""
        with open(output, "ab") as file:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.namespace, *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=_REPOSITORY,
            )
        self._processes.append(process)
        return process

    def serve(self, *command, port, output):
        """Start a server and wait until it listens on `port`."""
        process = self.start(*command, output=output)

        def listens():
            if process.poll() is not None:
                raise LabError(f"{' '.join(map(str, command))} ended early:\n{Path(output).read_text()}")
            # A test connection would end up in the server's log.
            return self.run("ss", "-Hltun", f"sport = :{port}")

        wait_until(listens, f"port {port} in {self.namespace}")
        return process

    def turn_offloads_off(self, interface):
        """Make the recorded frames what a wire would carry: within the MTU, with real checksums."""
        self.run("ethtool", "-K", interface, "tx", "off", "tso", "off", "gso", "off", "gro", "off")

    def destroy(self):
        try:
            for process in self._processes:
                process.kill()
                process.wait()
            wait_until(lambda: not self._kill_descendants(), f"the processes in {self.namespace} to end")
        finally:
            run("ip", "netns", "delete", self.namespace)

    def _kill_descendants(self):
        # Workers and helpers outlive their server, some in a session of their own, but stay in its namespace.
        pids = run("ip", "netns", "pids", self.namespace).split()
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        return pids


class Network(contextlib.ExitStack):
    """Leaving the `with` block ends every process and removes every namespace."""

    def __init__(self):
        super().__init__()
        self.prefix = f"cachetap-{secrets.token_hex(4)}"
        self.switch = None

    def add_host(self, name, *own_addresses):
        if self.switch is None:
            self.switch = self._add_namespace("switch")
            self.switch.configure(
                f"link add name {BRIDGE} type bridge mcast_snooping 0",
                f"link set dev {BRIDGE} addrgenmode none",
                f"link set dev {BRIDGE} up",
            )
        host = self._add_namespace(name, own_addresses)
        port = f"to-{name}"
        self.switch.configure(
            f"link add name {port} type veth peer name eth0 netns {host.namespace}",
            f"link set dev {port} addrgenmode none",
            f"link set dev {port} master {BRIDGE} up",
        )
        host.configure(
            "link set dev lo mtu 1500 up",
            "link set dev eth0 addrgenmode none",
            "link set dev eth0 up",
            *(_address_command(address) for address in own_addresses),
            *(f"route replace {subnet} dev eth0" for subnet in (addresses.INSIDE, addresses.OUTSIDE)),
        )
        self.switch.turn_offloads_off(port)
        host.turn_offloads_off("eth0")
        return host

    def _add_namespace(self, name, own_addresses=()):
        host = Host(f"{self.prefix}-{name}", own_addresses)
        run("ip", "netns", "add", host.namespace)
        self.callback(host.destroy)
        return host


def _set_namespace(file):
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
        raise LabError(f"cannot enter {file.name}: {os.strerror(ctypes.get_errno())}")


def _address_command(address):
    if addresses.is_ipv6(address):
        return f"address add {address}/32 dev eth0 nodad"
    return f"address add {address}/24 dev eth0"

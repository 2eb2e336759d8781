"""Builds real TLS sessions, with OpenSSL in memory, over the connections of `tests.packets`."""

import importlib.util
import shutil
import ssl
import subprocess
from contextlib import suppress

import pytest

from tests.packets import Connection

VERSIONS = {"1.2": ssl.TLSVersion.TLSv1_2, "1.3": ssl.TLSVersion.TLSv1_3}

needs_tshark = pytest.mark.skipif(
    not (shutil.which("tshark") and shutil.which("openssl") and importlib.util.find_spec("pyshark")),
    reason="TLS needs tshark, openssl and pyshark",
)


def make_certificate(folder):
    pem = folder / "server.pem"
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -keyout -"
    )
    pem.write_bytes(subprocess.run(command.split(), capture_output=True, check=True).stdout)
    return pem


class Site:
    """A client and a server that can resume sessions. The client's secrets are written to `keylog`."""

    def __init__(self, pem, keylog=None, version="1.3", cipher=None, alpn=None, name="example.org"):
        self.name = name
        self.client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.client.check_hostname = False
        self.client.verify_mode = ssl.CERT_NONE
        self.client.keylog_filename = keylog
        self.server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.server.load_cert_chain(pem)
        for context in (self.client, self.server):
            context.maximum_version = VERSIONS[version]
            context.set_ciphers(cipher or "DEFAULT")
            context.set_alpn_protocols([alpn] if alpn else [])

    def connect(self, time, *addresses, resume=None, **ports):
        tcp = Connection(*addresses, **{"server_port": 443} | ports).open(time)
        return TlsSession(self, [tcp], resume).handshake(time)


class Endpoint:
    def __init__(self, wrap, wires, **options):
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = wrap(self.incoming, self.outgoing, **options)
        self.wires = wires
        self.other = self

    def encrypt(self, data):
        """Return the records for this plaintext, and deliver them to the other endpoint."""
        self.tls.write(data)
        return self._flush()

    def send(self, time, data, **sending):
        self.send_records(time, self.encrypt(data), **sending)

    def send_records(self, time, records, **sending):
        for hop, wire in enumerate(self.wires):
            wire.send(time + hop * 0.0001, records, **sending)

    def step(self, time):
        with suppress(ssl.SSLWantReadError):
            self.tls.do_handshake()
            self.tls.read()
        self.send_records(time, self._flush())

    def _flush(self):
        records = self.outgoing.read()
        self.other.incoming.write(records)
        return records


class TlsSession:
    """One TLS session, carried by one TCP connection or relayed unchanged over several."""

    def __init__(self, site, connections, resume=None):
        self.tcp = connections[0]
        self.frames = self.tcp.frames
        session = resume and resume.client.tls.session
        clients, servers = [each.client for each in connections], [each.server for each in connections]
        self.client = Endpoint(site.client.wrap_bio, clients, server_hostname=site.name, session=session)
        self.server = Endpoint(site.server.wrap_bio, servers[::-1], server_side=True)
        self.client.other, self.server.other = self.server, self.client

    def handshake(self, time):
        """Run the handshake, which takes 5 ms."""
        for step in range(5):
            (self.server if step % 2 else self.client).step(time + (step + 1) / 1000)
        return self

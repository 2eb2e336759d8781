"""Runs tshark as a subprocess to decrypt TLS records.

tshark gets no packets. It reads a pcapng stream in which each record is an "exported PDU" of a synthetic
connection, and prints one line per record. So cachetap still handles link layers, ports, reordering and loss.
The secrets go through the same pipe, never into a file or onto a command line.

pyshark locates tshark and reads its version. Its capture classes are not used: they cannot alternate writing
and reading, take 4 to 40 times as long, and need parts of asyncio that Python 3.14 lacks.
"""

import os
import re
import selectors
import struct
import subprocess
from binascii import unhexlify
from typing import NamedTuple

from ...events import InputError

OLDEST_VERSION = (3, 0)  # the first to read secrets from pcapng
TIMEOUT_SECONDS = 60.0  # with no byte read or written; a record takes under a millisecond
LINK_EXPORTED_PDU = 252

FIELDS = ("tls.record.content_type", "tls.handshake.type", "data.data")
PREFERENCES = (
    # Otherwise a record with a hole would desynchronise tshark's sequence number for all later records.
    "tls.ignore_ssl_mac_failed:TRUE",
    "tls.desegment_ssl_application_data:FALSE",
)
# The user's Wireshark preferences are ignored, because one of them writes secrets to a debug file.
ENVIRONMENT = {"WIRESHARK_CONFIG_DIR": os.devnull}


class TsharkFailed(Exception):
    pass


class DecryptedRecord(NamedTuple):
    """The content of one record, as tshark decoded it."""

    content_type: int | None
    handshake_types: list[int]
    plaintext: bytes


def find_command() -> list[str]:
    """Return the tshark command line. Raises `InputError` if tshark is missing, broken or too old."""
    try:
        from pyshark import config
        from pyshark.tshark import tshark
    except ImportError:
        raise InputError("decrypting TLS needs pyshark: pip install pyshark") from None
    # Otherwise pyshark would read any config.ini in the current folder, and run the program named there.
    config.fp_config_path = config.pyshark_config_path
    try:
        program = tshark.get_process_path()
        version = tshark.get_tshark_version().release
        heuristics = subprocess.run(
            [program, "-G", "heuristic-decodes"],
            capture_output=True,
            check=True,
            env=os.environ | ENVIRONMENT,
        ).stdout.decode(errors="replace")
    except tshark.TSharkNotFoundException:
        raise InputError(
            "decrypting TLS needs tshark, which is not on the PATH: apt install tshark"
        ) from None
    except (
        OSError,
        ValueError,
        IndexError,
        subprocess.SubprocessError,
        tshark.TSharkVersionException,
    ) as error:
        raise InputError(f"tshark does not run: {error}") from None
    if version < OLDEST_VERSION:
        raise InputError(f"decrypting TLS needs tshark 3.0 or newer, not {'.'.join(map(str, version))}")
    # With these dissectors disabled, tshark prints the plaintext as raw data.
    dissectors = sorted({"http", "http2", *re.findall(r"^tls\t(\S+)", heuristics, re.MULTILINE)})
    command = [program, "-r", "-", "-l", "-n", "-T", "fields"]
    for flag, values in (("-e", FIELDS), ("-o", PREFERENCES), ("--disable-protocol", dissectors)):
        command += [word for value in values for word in (flag, value)]
    return command


def secrets_block(lines: bytes) -> bytes:
    return _block(10, struct.pack("<II", 0x544C534B, len(lines)) + lines)


def record_block(connection: int, side: int, record: bytes) -> bytes:
    """Wrap a record in a pcapng block. Side 0 is the client, whose address is the connection's number."""
    addresses, ports = (connection % 0xFFFF_FFFF, 0xFFFF_FFFF), (50000, 443)
    tags = struct.pack(
        "!HH4s" + "HHI" * 5 + "4x",
        *(12, 4, b"tls"),  # the dissector
        *(20, 4, addresses[side], 21, 4, addresses[1 - side]),
        *(24, 4, 2),  # TCP
        *(25, 4, ports[side], 26, 4, ports[1 - side]),
    )
    size = len(tags) + len(record)
    return _block(6, struct.pack("<12xII", size, size) + tags + record)


def _block(kind: int, body: bytes) -> bytes:
    padding = bytes(-len(body) % 4)
    size = struct.pack("<I", len(body) + len(padding) + 12)
    return b"".join((struct.pack("<I", kind), size, body, padding, size))


def parse(line: bytes) -> DecryptedRecord:
    try:
        kinds, handshakes, plaintext = line.split(b"\t")
        return DecryptedRecord(
            int(kinds.partition(b",")[0]) if kinds else None,
            [int(each) for each in handshakes.split(b",") if each],
            unhexlify(plaintext),
        )
    except ValueError:
        return DecryptedRecord(None, [], b"")


class Tshark:
    """One tshark process. It exits if cachetap dies, because its standard input closes."""

    def __init__(self, command: list[str]) -> None:
        pipe = subprocess.PIPE
        try:
            # A separate session, so that Ctrl-C does not stop it before it has decrypted what was read.
            self.process = subprocess.Popen(
                command, 0, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | ENVIRONMENT,
                start_new_session=True,
            )  # fmt: skip
        except OSError as error:
            raise TsharkFailed(f"tshark does not run: {error.strerror}") from None
        self.stderr_tail = b""
        section = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        self.header = section + _block(1, struct.pack("<H6x", LINK_EXPORTED_PDU))

    def process_blocks(self, blocks: list[bytes], records: int) -> list[bytes]:
        """Send blocks that contain `records` records and end with one. Returns one output line per record."""
        stdin, stdout, stderr = self.process.stdin, self.process.stdout, self.process.stderr
        assert stdin is not None
        assert stdout is not None
        assert stderr is not None
        unsent, self.header = memoryview(b"".join([self.header, *blocks])), b""
        output: list[bytes] = []
        os.set_blocking(stdin.fileno(), False)
        with selectors.DefaultSelector() as selector:
            selector.register(stdin, selectors.EVENT_WRITE)
            selector.register(stdout, selectors.EVENT_READ)
            selector.register(stderr, selectors.EVENT_READ)
            while records > 0:
                ready = selector.select(TIMEOUT_SECONDS)
                if not ready:
                    raise TsharkFailed(f"tshark did not respond for {TIMEOUT_SECONDS:g} s")
                for key, _ in ready:
                    if key.fileobj is stdin:
                        if not (unsent := _write(key.fd, unsent)):
                            selector.unregister(stdin)
                    elif not (chunk := os.read(key.fd, 2**20)):
                        selector.unregister(key.fileobj)
                    elif key.fileobj is stderr:
                        self.stderr_tail = (self.stderr_tail + chunk)[-1000:]
                    else:
                        output.append(chunk)
                        records -= chunk.count(b"\n")
                if not selector.get_map():
                    raise TsharkFailed(self._exit_message())
        if records < 0:
            raise TsharkFailed("tshark printed more lines than expected")
        return b"".join(output).split(b"\n")[:-1]

    def _exit_message(self) -> str:
        self.close()
        errors = [
            line.strip()
            for line in self.stderr_tail.decode(errors="replace").splitlines()
            if line.strip() and not line.startswith("Running as user")
        ]
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        # Long hexadecimal numbers may be secrets.
        return re.sub(
            r"(?:[0-9A-Fa-f]{2}[ :]?){8,}", "…", f"tshark {how}" + (f": {errors[-1]}" if errors else "")
        )

    def close(self) -> None:
        with self.process:  # closes the pipes, and waits
            self.process.kill()


def _write(descriptor: int, data: memoryview) -> memoryview:
    """Write without blocking. Returns the bytes not yet written."""
    try:
        return data[os.write(descriptor, data) :]
    except BlockingIOError:
        return data
    except BrokenPipeError:  # its output will end too, and the error is reported then
        return data[:0]

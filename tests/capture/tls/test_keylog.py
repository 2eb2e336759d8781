import gzip
from collections import Counter

import pytest

from cachetap.capture.tls import keylog
from cachetap.events import InputError

OLD, NEW = "ab" * 32, "cd" * 32
LINES = [f"CLIENT_RANDOM {OLD} {'1e' * 48}", f"CLIENT_TRAFFIC_SECRET_0 {NEW} {'2f' * 32}"]
CLEAN = "".join(f"{line}\n" for line in LINES)
SECRETS = {bytes.fromhex(line.split()[1]): f"{line}\n".encode() for line in LINES}


def read(path, content):
    path.write_bytes(content)
    keys = keylog.KeyLog(Counter())
    return keys.read(str(path)), keys.secrets


@pytest.mark.parametrize(
    "content",
    [
        f"# comment\n\n{CLEAN}EXPORTER_SECRET {NEW} {'3' * 64}\n".encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").rstrip().encode(),
        CLEAN.replace(" ", " \t").replace("\n", " \n  ").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
        CLEAN.lower().encode(),
        "".join(f"\x1b[31m{line}\x1b[0m\n" for line in LINES).encode(),
        (CLEAN * 2).encode(),
        "".join(f'Jan  1 00:00:00 haproxy[1]: "{line}"\n' for line in LINES).encode(),
        gzip.compress(CLEAN.encode()),
    ],
    ids=range(11),
)
def test_a_key_log_as_people_save_it(tmp_path, content):
    assert read(tmp_path / "keys", content) == (0, SECRETS)


def test_a_truncated_line_is_counted(tmp_path):
    assert read(tmp_path / "keys", f"{CLEAN}CLIENT_RANDOM {'ef' * 32} {'1e' * 40}".encode()) == (1, SECRETS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no TLS secrets"),
        (b"# SSL/TLS secrets log file\n", "holds no TLS secrets"),
        (bytes(range(256)) * 9, "holds no TLS secrets"),
        (b"-----BEGIN PRIVATE KEY-----\n1e1e1e1e\n", "is a private key"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot decompress"),
        (CLEAN.encode() * 10_000, "past 1 MiB"),
        (gzip.compress(CLEAN.encode() * 10_000), "past 1 MiB"),
    ],
    ids=range(7),
)
def test_an_unsupported_file_is_refused_without_being_quoted(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(keylog, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match=cause) as raised:
        read(tmp_path / "keys", content)
    assert "1e1e" not in str(raised.value)

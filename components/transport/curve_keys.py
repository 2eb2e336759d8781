"""CURVE keys on disk. Each is one line: its kind and format version, the key in hex, and a name."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ...capture.files.text_lines import bom_encoding
from ...events import InputError

PUBLIC, SECRET = "cachetap-public-key-1", "cachetap-secret-key-1"
MAX_FILE_BYTES = 2**20
_LINE = re.compile(r"(cachetap-(?:public|secret)-key-\d+)\s+([0-9a-fA-F]{64})(?:\s+(.*))?")


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def generate(stem: str) -> tuple[Path, Path]:
    """Writes STEM.key, readable only by its owner, and STEM.pub. Neither may exist."""
    import zmq
    from zmq.utils import z85

    public, secret = map(z85.decode, zmq.curve_keypair())
    paths = Path(f"{stem}.key").expanduser(), Path(f"{stem}.pub").expanduser()
    name = " ".join(paths[0].stem.split())
    with ExitStack() as undo:
        for path, kind, key, mode in zip(
            paths, (SECRET, PUBLIC), (secret, public), (0o600, 0o644), strict=True
        ):
            try:
                with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                    undo.callback(path.unlink)
                    file.write(os.fsencode(f"{kind} {key.hex()} {name}\n"))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None
        undo.pop_all()
    return paths


def read_key_pair(path: str) -> KeyPair:
    import zmq
    from zmq.utils import z85

    secret = _only_one(_read(Path(path).expanduser(), SECRET), path)
    return KeyPair(z85.decode(zmq.curve_public(z85.encode(secret))), secret)


def read_public_key(path: str) -> bytes:
    return _only_one(_read(Path(path).expanduser(), PUBLIC), path)


def read_allow_list(paths: tuple[str, ...]) -> dict[bytes, str]:
    """Returns public keys with their names. A path is a file of keys, or a folder of .pub files."""
    allowed: dict[bytes, str] = {}
    for path in (Path(each).expanduser() for each in paths):
        for file in sorted(path.glob("*.pub")) if path.is_dir() else [path]:
            allowed |= _read(file, PUBLIC)
    return allowed


def _only_one(keys: dict[bytes, str], path: str) -> bytes:
    if len(keys) != 1:
        raise InputError(f"{path} should hold one key, and holds {len(keys)}")
    return next(iter(keys))


def _read(path: Path, kind: str) -> dict[bytes, str]:
    """Returns a file's keys with their names. An error never quotes the file, which may hold a secret."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the key in {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than a file of keys may be ({MAX_FILE_BYTES:,} bytes)")
    keys = {}
    for number, line in enumerate(data.decode(bom_encoding(data) or "utf-8", "replace").splitlines(), 1):
        line = line.replace("\ufeff", "").strip()
        if not line or line.startswith("#"):
            continue
        match = _LINE.fullmatch(line)
        if match is None or match[1] not in (PUBLIC, SECRET):
            raise InputError(f"line {number} of {path} is not a key as `cachetap keygen` writes them")
        if match[1] != kind:
            wanted = "a secret key (.key)" if kind == SECRET else "a public key (.pub)"
            raise InputError(f"{path} holds the other half of a key pair. This needs {wanted}")
        keys[bytes.fromhex(match[2])] = match[3] or path.stem
    return keys

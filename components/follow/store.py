"""The file that holds the position in the logs, and the records that must be saved with it atomically."""

import os
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgspec

from ...events import InputError

FORMAT_VERSION = 1
POSITION = "position"


class StoreError(InputError):
    pass


class DamagedStore(StoreError):
    pass


class Store:
    """Named values and numbered records, in SQLite. It is locked until `close`.

    Everything is compressed, which also adds the checksum that SQLite lacks.
    """

    def __init__(self, path: str, notice: Callable[[str], None]) -> None:
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        with self._errors():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._open()
            except DamagedStore:
                aside = self.path.replace(f"{self.path}.damaged")
                Path(f"{self.path}-wal").unlink(missing_ok=True)
                notice(
                    f"The saved position was damaged, and is kept as {aside}. The logs are read as if new."
                )
                self._open()

    def _open(self) -> None:
        self.path.touch(0o600)  # it holds URLs
        self.database = sqlite3.connect(self.path, timeout=0, check_same_thread=False)
        try:
            with self._errors():
                self.database.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
                version = self.database.execute("PRAGMA user_version").fetchone()[0]
                if version not in (0, FORMAT_VERSION):
                    raise StoreError(
                        f"{self.path} has version {version}; this release reads {FORMAT_VERSION}"
                    )
                self.database.executescript(
                    f"""PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit={2**22};
                    CREATE TABLE IF NOT EXISTS named (name TEXT PRIMARY KEY, data BLOB);
                    CREATE TABLE IF NOT EXISTS records (number INTEGER PRIMARY KEY, data BLOB);
                    PRAGMA user_version={FORMAT_VERSION}"""
                )
                self.values = {
                    name: zlib.decompress(data) for name, data in self.database.execute("SELECT * FROM named")
                }
                for _ in self.records():  # finds damage before anything is resumed
                    pass
        except StoreError:
            self.close()
            raise

    def records(self) -> Iterator[tuple[int, bytes]]:
        with self._errors():
            for number, data in self.database.execute("SELECT * FROM records ORDER BY number"):
                yield number, zlib.decompress(data)

    def commit(
        self, values: Mapping[str, bytes], records: Iterable[tuple[int, bytes]] = (), delete_to: int = -1
    ) -> None:
        """Deletes the records up to a number, and saves these. Does it all, or raises `StoreError`."""
        with self._errors(), self.database:
            self.database.execute("DELETE FROM records WHERE number <= ?", (delete_to,))
            for table, rows in (("named", values.items()), ("records", records)):
                packed = ((key, zlib.compress(data, 1)) for key, data in rows)
                self.database.executemany(f"REPLACE INTO {table} VALUES (?, ?)", packed)
        self.values.update(values)

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
            raise StoreError(f"cannot save the position in {self.path}: {reason}") from None
        except (sqlite3.Error, zlib.error, TypeError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise StoreError(
                    f"another process is using {self.path.parent}. Stop it, or choose another folder."
                ) from None
            is_damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
            kind = DamagedStore if is_damaged else StoreError
            raise kind(f"cannot save the position in {self.path}: {error}") from None


@contextmanager
def decoding(store: Store) -> Iterator[None]:
    """What has a valid checksum and cannot be decoded was written by another program or release."""
    try:
        yield
    except msgspec.DecodeError as error:
        raise InputError(f"{store.path} cannot be used ({error}). Remove it to start anew") from None

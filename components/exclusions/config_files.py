"""Reads and writes the exclusion list as files that Squid and nginx include.

A comment above each name holds the evidence against it, so the list can be restored from the file.
"""

import os
import stat
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from ...analysis.exclusions.policy import MAX_RELAPSES
from ...analysis.exclusions.site_benefit import is_host_name
from ...events import InputError
from ...events.status import Listing

FORMAT_VERSION = 1
MAX_BYTES = 16 << 20  # above the longest list of the longest names
NGINX_MAX_KEY = 46  # a longer key does not fit a map's usual bucket of 64 bytes, and nginx refuses to start
_HEADER = "# cachetap exclusion list, format "
_PLACEHOLDER = "cachetap.invalid"  # Squid warns of an empty ACL


def squid_line(host: str) -> str:
    return host


def nginx_line(host: str) -> str:
    return f"{host} 1;" if len(host) <= NGINX_MAX_KEY else "~^" + host.replace(".", r"\.") + "$ 1;"


class ListFile:
    """One include file. `line_for` writes a host in the cache's syntax."""

    def __init__(self, name: str, line_for: Callable[[str], str]) -> None:
        self.name, self.line_for = name, line_for
        self.path = Path(os.path.realpath(os.path.expanduser(name)))  # so that a link stays a link
        # Exists while the cache has yet to load the file, so that a restart does not lose the reload.
        self.reload_marker = self.path.parent / f".{self.path.name}.reload"

    def listings(self) -> list[Listing]:
        return self._parse(self._read())

    def modified(self) -> float:
        try:
            return self.path.stat().st_mtime
        except OSError:
            return 0.0

    def check_replaceable(self) -> None:
        """Raises `InputError` if this user could not write a change, even if the file needs none now."""
        folder, user = self.path.parent, os.geteuid()
        try:
            # In a sticky folder, such as /tmp, only the file's owner or the folder's may replace a file.
            is_protected = (
                folder.stat().st_mode & stat.S_ISVTX
                and self.path.exists()
                and user not in (0, folder.stat().st_uid, self.path.stat().st_uid)
            )
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        if is_protected or not os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
            raise InputError(
                f"cannot write {self.name}: user {user} may not replace it in {folder}. "
                "Use a folder that the monitor's user owns. Under systemd, add it to ReadWritePaths="
            )

    def write(self, listings: Sequence[Listing], needs_reload: bool) -> bool:
        """Replaces the file atomically if its content differs. Returns whether it did."""
        lines = [f"{_HEADER}{FORMAT_VERSION}", self.line_for(_PLACEHOLDER)]
        for each in listings:
            if each.host != _PLACEHOLDER:  # to nginx a repeated key is an error
                lines += [f"# {msgspec.json.encode(each).decode()}", self.line_for(each.host)]
        text, found = "\n".join(lines) + "\n", self._read()
        if text == found:
            return False
        self._parse(found)
        try:
            if needs_reload and not self.reload_marker.exists():  # a run as root may have left it
                self.reload_marker.touch()
            self._replace(text)
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        return True

    def _replace(self, text: str) -> None:
        descriptor, temporary = tempfile.mkstemp(prefix=f".{self.path.name}.", dir=self.path.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(text.encode())
                file.flush()
                os.fchmod(descriptor, 0o644)  # the cache runs as another user
                os.fsync(descriptor)
            os.replace(temporary, self.path)
        except OSError:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def _read(self) -> str:
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.name} is not a regular file")
            with self.path.open("rb") as file:
                content = file.read(MAX_BYTES + 1)
        except FileNotFoundError:
            return ""
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None
        if len(content) > MAX_BYTES:
            raise self._foreign_file_error(f"is larger than {MAX_BYTES >> 20} MiB")
        return content.decode("utf-8-sig", "replace")

    def _parse(self, text: str) -> list[Listing]:
        """Returns the listings. Raises `InputError` if the file has content that cachetap did not write."""
        lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        if not lines:
            return []
        if not lines[0][1].startswith(_HEADER):
            raise self._foreign_file_error("was not written by cachetap")
        if lines[0][1] != f"{_HEADER}{FORMAT_VERSION}":
            raise self._foreign_file_error(f"is not in format {FORMAT_VERSION}, which this release reads")
        found, evidence = [], None
        for number, line in lines[1:]:
            if evidence is not None and line == self.line_for(evidence.host):
                found.append(evidence)
            elif line != self.line_for(_PLACEHOLDER) and (evidence := _evidence(line)) is None:
                raise self._foreign_file_error(
                    f"has a line {number} that cachetap did not write for this cache"
                )
        return found

    def _foreign_file_error(self, problem: str) -> InputError:
        return InputError(f"{self.name} {problem}, so it is left alone. Move it away, or name another file.")


def _evidence(line: str) -> Listing | None:
    try:
        listing = msgspec.json.decode(line.removeprefix("#"), type=Listing)
    except (msgspec.DecodeError, RecursionError):
        return None
    return listing if is_host_name(listing.host) and 0 <= listing.relapses <= MAX_RELAPSES else None

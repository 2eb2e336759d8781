"""Expands the user's paths into files: directories are searched, and a file named twice is read once."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from ...events import InputError
from .input_file import STANDARD_INPUT, InputFile

MAX_FILES = 100_000
MAX_LISTED = 3


def abbreviated_list(texts: list[str]) -> str:
    """Join the first few texts for a message, and say how many more there are."""
    more = len(texts) - MAX_LISTED
    return "; ".join(texts[:MAX_LISTED]) + (f"; and {more:,} more" if more > 0 else "")


def find_files(paths: Iterable[str], warn: Callable[[str], None], counters: Counter[str]) -> list[InputFile]:
    """Return the distinct files that these paths name or contain."""
    files: dict[tuple[int, int] | str, InputFile] = {}
    repeated = []
    for path in map(os.path.expanduser, paths):
        is_folder = path != STANDARD_INPUT and os.path.isdir(path)
        for file in (
            _files_in_folder(path, warn, counters) if is_folder else [InputFile(path, warn, counters)]
        ):
            identity = (file.status.st_dev, file.status.st_ino) if file.status.st_ino else file.path
            if files.setdefault(identity, file) is not file:
                repeated.append(file.name)
    if repeated:
        warn(f"Named more than once, and read once: {abbreviated_list(repeated)}.")
    return list(files.values())


def are_text(files: list[InputFile], warn: Callable[[str], None]) -> bool:
    """Whether the files are logs, not captures. Removes empty files, which rotation leaves, from the list."""
    empty = [file for file in files if file.kind == "empty"]
    if len(empty) == len(files):
        raise InputError(f"{files[0].name} is empty")
    if empty:
        warn(f"Skipped as empty: {abbreviated_list([file.name for file in empty])}.")
        files[:] = [file for file in files if file.kind != "empty"]
    examples = {file.kind: file.name for file in reversed(files)}
    if len(examples) > 1:
        raise InputError(
            f"{examples['text']} is text and {examples['capture']} is a capture. "
            "Logs and captures cannot be read together: give one kind at a time"
        )
    return "text" in examples


def _files_in_folder(folder: str, warn: Callable[[str], None], counters: Counter[str]) -> list[InputFile]:
    """Return a folder's captures or, if it has none, its text files, oldest first."""
    found: dict[str, list[InputFile]] = {"capture": [], "text": [], "empty": []}
    skipped: list[str] = []
    for number, path in enumerate(_walk(folder, skipped)):
        if number == MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES:,} files. Name a smaller folder")
        try:
            file = InputFile(path, warn, counters)
            if file.is_regular:
                found[file.kind].append(file)
            else:
                skipped.append(f"{path} is not a regular file")
        except InputError as error:
            skipped.append(str(error))
    skipped += [f"{file.name} is empty" for file in found["empty"]]
    if found["capture"]:
        skipped += [f"{file.name} is text" for file in found["text"]]
    files = found["capture"] or sorted(found["text"], key=lambda file: file.status.st_mtime_ns)
    if not files:
        raise InputError(f"{folder} holds no capture" + (f": {abbreviated_list(skipped)}" if skipped else ""))
    if skipped:
        warn(f"Skipped in {folder}: {abbreviated_list(skipped)}.")
    return files


def _walk(folder: str, skipped: list[str]) -> Iterator[str]:
    def record_error(error: OSError) -> None:
        skipped.append(f"cannot read {error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=record_error):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        links = [path for name in folders if os.path.islink(path := os.path.join(parent, name))]
        skipped += [f"{path} is a link to a folder" for path in links]
        yield from (os.path.join(parent, name) for name in sorted(names) if not name.startswith("."))

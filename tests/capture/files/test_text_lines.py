import codecs
import gzip
import random
from collections import Counter

import pytest

from cachetap.capture.files import input_file, text_lines
from cachetap.capture.files.input_file import InputFile

LINES = ["1700000000.123 GET /café 200", "", "a form\x0cfeed and a \u2028 end no line", "the last"]
CLEAN = "\n".join(LINES) + "\n"
SAVED = {
    "clean": CLEAN.encode(),
    "no last line end": CLEAN[:-1].encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "two BOMs": CLEAN[:29].encode("utf-8-sig") + CLEAN[29:].encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 LE, no BOM": CLEAN.encode("utf-16-le"),
    "UTF-16 BE, no BOM": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "truncated while open": bytes(6) + CLEAN.encode(),
    "DOS end mark": CLEAN.encode() + b"\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path, counters, lines = tmp_path / "log", Counter(), []
        path.write_bytes(content)
        file = InputFile(str(path), pytest.fail, counters)
        assert file.kind == "text"
        for block in file.lines():
            assert (block.file, block.first_number) == (str(path), len(lines) + 1)
            lines += block.lines
        return lines, counters

    return read


@pytest.mark.parametrize("block_bytes", [25, 2**20])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_to_save_text_gives_the_same_lines(read, monkeypatch, form, block_bytes):
    monkeypatch.setattr(input_file, "BLOCK_BYTES", block_bytes)
    assert read(SAVED[form]) == (LINES, {})


def test_an_invalid_byte_costs_one_character(read):
    assert read("GET /café 200\n".encode("latin-1"))[0] == ["GET /caf\ufffd 200"]


@pytest.mark.parametrize("block_bytes", [25, 2**20])
def test_a_long_line_is_truncated_and_counted(read, monkeypatch, block_bytes):
    monkeypatch.setattr(input_file, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(text_lines, "MAX_LINE_CHARACTERS", 10)
    assert read(b"x" * 500 + b"\nnext\n") == (["x" * 10, "next"], {"skipped.end_of_long_line": 1})


def test_random_bytes_are_not_text():
    assert not any(text_lines.detect_encoding(random.Random(seed).randbytes(1000)) for seed in range(200))

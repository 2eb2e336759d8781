import json

import pytest

from cachetap.components.sinks.json_records import record_of
from cachetap.components.support.output import json_lines, printable
from cachetap.events import Datagram


@pytest.mark.parametrize(
    ("text", "encoding", "shown"),
    [
        ("café 東京", "utf-8", "café 東京"),
        ("café", "ascii", r"caf\xe9"),
        ("\x1b[2J\r\n\x7f\x9b", "utf-8", r"\x1b[2J\r\n\x7f\x9b"),
        ("a\u202eb\u200bc\udcff", "utf-8", r"a\u202eb\u200bc\udcff"),
    ],
)
def test_printable_text_cannot_act_on_a_terminal(text, encoding, shown):
    assert printable(text, encoding) == shown


@pytest.mark.parametrize("text", ["plain", "\x7f", '\x1b\n"\\é\x9b\u202e\U0001f600'])
def test_json_lines_are_printable_ascii_and_lose_nothing(text):
    lines = json_lines([{text: text}, {}]).decode("ascii").splitlines()
    assert all(line.isprintable() for line in lines)
    assert list(map(json.loads, lines)) == [{text: text}, {}]


def test_raw_packets_are_written_as_their_length():
    record = record_of(Datagram(1.0, "10.0.0.1", 1, "10.0.0.2", 2, b"secret", 6))
    assert (record["event"], record["payload"], record["format"]) == ("Datagram", 6, 1)

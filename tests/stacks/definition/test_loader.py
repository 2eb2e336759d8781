"""Stack files as people save and type them."""

import pytest

from cachetap.events import InputError
from cachetap.stacks import Stack, load
from cachetap.stacks.definition.loader import MAX_FILE_BYTES, parse

TEXT = """version = 1
# café
[components.files]
paths = ["a.pcap"]
[components.decode]
[components.http]
inputs = ["decode"]
max_flows = 1000
"""


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        ("\ufeff" + TEXT).encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        TEXT.replace("1000", '"1000"').replace("= 1\n", '= "1"\n').encode(),
        TEXT.replace('["', '"').replace('"]', '"').encode(),
    ],
    ids=[
        "clean",
        "bom",
        "utf-16",
        "utf-16-be",
        "crlf",
        "cr",
        "no-last-newline",
        "quoted-numbers",
        "no-lists",
    ],
)
def test_the_way_it_was_saved_makes_no_difference(data):
    stack = Stack(parse("x.toml", data))
    assert stack["files"].options.paths == ("a.pcap",)
    assert stack["http"].options.max_flows == 1000
    assert list(stack.parts[-1].inputs) == ["decode"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 2 of x.toml is not UTF-8 text. Save the file as UTF-8."),
        (TEXT.replace("max_flows ", "max_flows\xa0").encode(), "line 8, .* retype the no-break space in max"),
        (TEXT.replace('"a.pcap"', "\u201ca.pcap\u201d").encode(), "retype the left double quotation mark"),
        (f"```toml\n{TEXT}```".encode(), r"not valid TOML: .*line 1, column 1\): ```toml"),
        (TEXT.replace("a.pcap", "C:\\Users\\a.pcap").encode(), r"line 4, .*paths = \[\"C:"),
        ((TEXT + "[components.http]\n").encode(), r"twice .*: \[components.http\]"),
        (b"a = [", "not valid TOML"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"\xd4\xc3\xb2\xa1\x02\x00", "not a text file. Name the stack first"),
        (b"#" * (MAX_FILE_BYTES + 1), "larger than a stack file may be"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        parse("x.toml", data)


def test_a_mistyped_built_in_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'report'"):
        load("reprot")


def test_setting_an_option_of_an_unknown_component_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'roles'"):
        load("report").set("role", "caches", [])

"""What all studies share: input, units and terminal output."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import click
import pytest

from cachetap.analysis.whatif.result import ResultTable, StudyResult
from cachetap.cli.terminal.study_text import render
from cachetap.cli.whatif.common import DURATION, SIZE, load_trace, show
from cachetap.events import OUTCOMES, InputError

from ..running import SAMPLE, output_of

CLEAN = "ts,url,bytes\n1700000000.5,/a?b,1200\n1700000001,/c,5\n1700000002,/a?b,1200\n"


def loaded(content, name="t.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_trace({"files__paths": [name], **options})


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " "),
        CLEAN.replace("1200", '"1,200"').replace("\n", ",\n"),
        "My export\n\n# " + CLEAN.replace("5\n", "5.0\n,,\n# a note\n"),
        CLEAN.replace(",5\n", ",5\nts,url,bytes\n"),
        'Size, URL, note, Timestamp\n1200, /a?b, "x,y", 1700000002000\n5,/c,,1700000001000\n'
        "1200,/a?b,,1700000000500",
        "ts,url,bytes\n2023-11-14T22:13:20.5Z,/a?b,1200\n2023-11-14 23:13:21+01:00,/c,5\n"
        "14/Nov/2023:22:13:22 +0000,/a?b,1200\n",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_trace(content):
    clean = loaded(CLEAN)
    assert (list(clean.object), list(clean.size), clean.seconds) == ([0, 1, 0], [1200, 5, 1200], 1.5)
    assert loaded(content) == clean


@pytest.mark.parametrize(
    "row", ["x", "nan,/a,1", "1,/a,-1", "1,,1", "1,/a,1.5", '1,"/a,1', "1,/a,1e30", "1,/a,1,200"]
)
def test_a_bad_row_is_skipped_and_reported(row, capsys):
    trace = loaded(CLEAN.replace(",5\n", f",5\n{row}\n"))
    assert (len(trace), trace.left_out) == (3, {"unreadable": 1})
    assert f"1 row could not be read. The first is line 4: {row}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ts,url\n1,/a\n", "lacks bytes"),
        ("ts,url,bytes,url\n", "more than one column named url"),
        ("ts,url,bytes\n", "no request to replay"),
        ("ts,url,bytes\n01/02/2024 10:00,/a,1\n", "ISO 8601.*line 2"),
        ("1,/a,5\n2,/b,6\n", "first line.*ts,url,bytes"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(content, message):
    with pytest.raises(InputError, match=message):
        loaded(content)


def test_optional_columns():
    trace = loaded(
        "ts,url,bytes,Content-Type,method,status,client,cache,outcome,rtt\n"
        "1,/a,90,image/png,get,200,x,one,TCP_MISS,0.5\n2,/a,0,,GET,304,y,two,HIT,-\n"
        "3,/b,4,,POST,200,x,one,miss,1\n4,b:443,4,,CONNECT,200,x,one,,1\n5,/c,4,,GET,500,x,one,EXPIRED,1\n"
    )
    assert [OUTCOMES[each] for each in trace.outcome] == ["miss", "hit", "miss", "miss"]
    assert [trace.causes[each] for each in trace.cause] == ["", "", "method", "status"]
    assert (list(trace.size), list(trace.client), trace.caches) == (
        [90, 90, 4, 4],
        [0, 1, 0, 0],
        ["one", "two"],
    )
    assert (trace.content_class[0], trace.rtt[0], trace.left_out) == (1, 0.5, {"tunnel": 1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("/c", "/é").encode("cp1252"), "Save it as UTF-8"),
        ("ts,url,bytes\n45352.41,/a,1\n", "a spreadsheet's days"),
        ("ts,url,bytes,outcome\n1,/a,1,unknown\n2,/a,1,Treffer\n", "'Treffer' is taken as unknown"),
    ],
)
def test_what_may_be_misread_is_warned_of(content, message, capsys):
    loaded(content)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("added", "warning"), [("", "has the same lines as"), ("\n", "begins with the same rows as")]
)
def test_a_compressed_copy_is_warned_of(capsys, added, warning):
    Path("t.csv.gz").write_bytes(gzip.compress((CLEAN + added).encode()))
    loaded(CLEAN, files__paths=["t.csv", "t.csv.gz"])
    assert f"{warning} t.csv" in capsys.readouterr().err


def test_a_table_on_standard_input():
    code = (
        "from cachetap.cli.whatif.common import load_trace\nprint(len(load_trace({'files__paths': ['-']})))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], input=gzip.compress(CLEAN.encode())) == b"3\n"
    )


@pytest.mark.parametrize("form", [(), ("--csv",)])
def test_our_own_trace_gives_what_its_capture_does(form):
    direct, indirect = load_trace({"files__paths": [str(SAMPLE)]}), loaded(output_of("trace", *form, SAMPLE))
    assert len(direct) + sum(direct.left_out.values()) == 318
    for column in ("object", "size", "sent", "flags", "lifetime", "version", "outcome", "content_class"):
        assert getattr(direct, column).tobytes() == getattr(indirect, column).tobytes(), column


def test_a_log():
    line = "170000000{}.000 5 10.0.0.1 {} {} GET http://a/x - HIER_NONE/- text/html\n"
    trace = loaded(line.format(0, "TCP_MISS/200", 900) + line.format(1, "TCP_IMS_HIT/304", 200), "access.log")
    assert (list(trace.size), list(trace.sent), list(trace.object)) == ([900, 900], [900, 200], [0, 0])


def test_json_describes_the_input(capsys):
    Path("t.csv").write_text(CLEAN + "x\n")
    options = {"files__paths": ["t.csv"], "json": True}
    load_trace(options)
    show(StudyResult("s", "", [], {"figure": float("nan")}), options)
    record = json.loads(capsys.readouterr().out)
    assert record["inputs"] == [{"name": "t.csv", "requests": 3, "objects": 2, "left_out": {"unreadable": 1}}]
    assert (record["figure"], record["warnings"][:1]) == (
        None,
        ["Requests left out of the replay: 1 unreadable."],
    )


def test_units():
    assert [SIZE(text) for text in ("4", "1.5GB", "512 MiB", "1e6", "2k")] == [4, 15e8, 2**29, 1e6, 2000]
    assert [DURATION(text) for text in ("0", "250ms", "10m", "1d")] == [0, 0.25, 600, 86_400]
    for text in ("", "0", "-1", "1,5GB", "inf", "1e99", "5 parsecs"):
        with pytest.raises(click.BadParameter, match="is not a size"):
            SIZE(text)


def test_a_wide_table_fits_the_screen_with_no_value_truncated():
    columns = {"Name": "text", **{f"Long heading {n}": "count" for n in range(14)}}
    row = ["[red]\x1b[2J", *range(10**6, 10**6 + 14)]
    text = render(
        StudyResult("s", "Title", ["word " * 50], {}, [ResultTable("Wide", columns, [row])])
    ).decode()
    assert max(map(len, text.splitlines())) <= 80
    assert all(f"{value:,}" in text for value in row[1:])
    assert "[red]\\x1b[2J" in text

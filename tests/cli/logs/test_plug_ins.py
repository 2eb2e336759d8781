"""Log formats that are installed as plug-ins: what they can declare, and how their mistakes are reported."""

import json
import math
from fractions import Fraction
from http import HTTPStatus
from pathlib import Path

import pytest
from msgspec.structs import replace

from cachetap.capture.logs import base, registry
from cachetap.capture.logs.base import SKIP, LogFormat
from cachetap.components.logs import file_parser, format_detection
from cachetap.events import LogEntry
from cachetap.events.plugins.registry import Registry, installed

from ..running import ROOT, cachetap, output_of, records_of
from .lines import START, combined, outcomes, report, saved, squid

ENTRY = LogEntry(1, START, "10.0.0.1", "GET", "/a", 200, 1000, "HIT")


@pytest.fixture
def install(monkeypatch):
    """Installs a class as the format `edge`, through a real entry point."""

    def install(kind, name="edge", path=f"{__name__}:Installed"):
        monkeypatch.setitem(globals(), "Installed", kind)
        folder = Path("site/edge-1.dist-info")
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text("Name: edge\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[cachetap.log_formats]\n{name} = {path}\n")
        monkeypatch.syspath_prepend(folder.parent.resolve())
        installed.cache_clear()
        used = registry.LOG_FORMATS
        unloaded = Registry(used.group, used.base, used.package, used.built_in)
        monkeypatch.setattr(format_detection, "LOG_FORMATS", unloaded)

    yield install
    installed.cache_clear()


class Edge(LogFormat):
    """Reads lines such as `edge HIT`."""

    def parse_line(self, line, number):
        tag, _, result = line.partition(" ")
        return (
            replace(ENTRY, line=number, time=START + number, result=result or None) if tag == "edge" else None
        )


def edge_with(**members):
    return type("Variant", (Edge,), {"__module__": __name__, **members})


def edge_log(*results):
    return saved(f"edge {result}" for result in results)


def error_of(name):
    result = cachetap("report", name)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    return result.stderr.removeprefix("cachetap: ").rstrip()


def test_a_plug_in_is_detected_and_its_name_survives_a_trace(install):
    install(Edge)
    name = saved(["edge MISS", "", "edge HIT", "garbage", "# a comment"])
    assert [(each["log"], each["outcome"]) for each in records_of("trace", name)] == [
        ("edge", "miss"),
        ("edge", "hit"),
    ]
    assert report(name)["notices"] == ["access.log: 1 line could not be read. The first is line 4: garbage"]
    for flags in ([], ["--csv"]):
        Path("trace").write_text(output_of("trace", *flags, name))
        assert {each["log"] for each in records_of("trace", "trace")} == {"edge"}


def test_built_in_formats_are_still_read_and_are_not_wrapped(install, monkeypatch):
    install(Edge)
    monkeypatch.setattr(
        format_detection.PlugInFormat, "_checked", lambda self, result, number: result and 1 / 0
    )
    files = saved([squid(0)], "a.log"), saved([combined("HIT")], "b.log")
    assert {each["log"] for each in records_of("trace", *files)} == {"squid", "combined"}


@pytest.mark.parametrize(
    ("is_fallback", "formats"), [(False, ["squid", "edge"]), (True, ["squid", "combined"])]
)
def test_a_plug_in_is_tried_before_combined_unless_it_is_a_fallback_too(install, is_fallback, formats):
    install(edge_with(parse_line=lambda *_: ENTRY, is_fallback=is_fallback))
    assert [records_of("trace", saved([line]))[0]["log"] for line in (squid(0), combined("HIT"))] == formats


def test_a_plug_in_cannot_replace_a_built_in_format(install):
    install(edge_with(parse_line=lambda *_: ENTRY), name="squid")
    assert outcomes(saved([squid(0)])) == ["miss"]


@pytest.mark.parametrize(("title", "listed"), [("", "edge"), ("EdgeCache", "EdgeCache")])
def test_the_refusal_lists_every_format(install, title, listed):
    install(edge_with(title=title))
    assert f"combined, key=value, CSV, {listed})" in error_of(saved(["some words"]))


@pytest.mark.parametrize(("bad_lines", "exit_code"), [(3, 0), (4, 1)])
def test_over_a_fifth_of_the_lines_must_parse(install, bad_lines, exit_code):
    install(Edge)
    name = saved(["edge HIT", *["# a comment", ""] * 9, *["garbage"] * bad_lines])
    assert cachetap("report", name).exit_code == exit_code


def test_a_format_can_do_its_own_detection(install):
    install(edge_with(detect=lambda self, lines: lines[0] == "#Software: edge"))
    assert outcomes(saved(["#Software: edge", "edge HIT", *["garbage"] * 9])) == ["hit"]
    assert "is not a capture" in error_of(edge_log("HIT"))


def test_declared_result_codes_override_and_extend_the_usual_ones(install):
    codes = {"C": "hit", "N": "peer_hit", "V": "revalidated", "STALE": "miss", "T": "tunnel", "E": "error"}
    install(edge_with(result_codes={**codes, "?": "unknown"}))
    name = edge_log(*codes, "?", "HIT", "NOVEL")
    records = records_of("trace", name)
    assert [each["outcome"] for each in records] == [*codes.values(), "unknown", "hit", "unknown"]
    assert [each["log_result"] for each in records[:2]] == ["C", "N"]
    assert report(name)["log"]["unknown_codes"] == 1


@pytest.mark.parametrize(("includes_headers", "origin_bytes"), [(False, 0), (True, 300)])
def test_a_revalidation_costs_bytes_only_if_sizes_include_headers(install, includes_headers, origin_bytes):
    install(edge_with(size_includes_headers=lambda *_: includes_headers))
    assert records_of("trace", edge_log("REVALIDATED"))[0]["origin_bytes"] == origin_bytes


@pytest.mark.parametrize(
    ("line", "origin_bytes"),
    [
        (squid(0, "TCP_REFRESH_UNMODIFIED/200"), 300),
        (combined("TCP_REFRESH_UNMODIFIED:HIER_DIRECT"), 300),
        (combined("REVALIDATED"), 0),
    ],
)
def test_of_the_built_in_formats_only_squids_sizes_include_headers(line, origin_bytes):
    assert records_of("trace", saved([line]))[0]["origin_bytes"] == origin_bytes


def test_the_hint_and_the_notices_are_the_formats_own(install):
    install(edge_with(status_hint="Set log_cache = on.", notices=["times are local."]))
    assert report(edge_log(""))["notices"] == [
        "access.log: no field holds a cache status. Set log_cache = on.",
        "access.log: times are local.",
    ]


class WithHeader(LogFormat):
    """Takes its columns from a header line."""

    columns = ()

    def parse_line(self, line, number):
        if line.removeprefix("#").startswith("Fields: "):
            self.columns = line.split()[1:]
            return SKIP
        fields = dict(zip(self.columns, line.split(), strict=False))
        return replace(ENTRY, line=number, **fields) if fields else None


@pytest.mark.parametrize("header", ["#Fields:", "Fields:"])
def test_a_header_line_holds_for_the_rest_of_its_file(install, monkeypatch, header):
    install(WithHeader)
    monkeypatch.setattr(file_parser, "BATCH_LINES", 3)
    name = saved(
        ["MISS /0", f"{header} result target", "MISS /1", "HIT /2", f"{header} target result", "/3 HIT"]
    )
    assert [(each["url"], each["outcome"]) for each in records_of("trace", name)] == [
        ("/1", "miss"),
        ("/2", "hit"),
        ("/3", "hit"),
    ]
    assert report(name)["log"]["bad_lines"] == 1
    assert "other is not a capture" in cachetap("report", name, saved(["/4 HIT"], "other")).stderr


def test_a_format_can_parse_a_batch_at_once(install):
    def parse(self, lines, first_number):
        self.notices = [f"{len(lines)} lines."]
        return [replace(ENTRY, **json.loads(line)) for line in lines]

    install(edge_with(parse=parse))
    figures = report(saved(['{"result": "MISS"}', '{"result": "HIT"}']))
    assert (figures["hit_ratio"], figures["notices"]) == (0.5, ["access.log: 2 lines."])


@pytest.mark.parametrize(
    "fields", [{"status": HTTPStatus.OK}, {"target": ""}, {"client": ""}, {"time": 0, "duration": 1}]
)
def test_unusual_but_valid_entries_are_read(install, fields):
    install(edge_with(parse_line=lambda *_: replace(ENTRY, **fields)))
    assert report(edge_log("HIT"))["hit_ratio"] == 1


def without_size():
    entry = replace(ENTRY)
    del entry.size
    return entry


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: int("x"), "ValueError: invalid literal for int() with base 10: 'x' (test_plug_ins.py:"),
        (lambda: json.loads(""), "JSONDecodeError: Expecting value: line 1 column 1 (char 0) (test_plug_ins"),
        (lambda: {"size": 1}, "it should return LogEntry, SKIP or None, not dict"),
        (lambda: False, "it should return LogEntry, SKIP or None, not bool"),
        (lambda: replace(ENTRY, size="1000"), "LogEntry.size should be int, not str"),
        (lambda: replace(ENTRY, client=None), "LogEntry.client should be str, not NoneType"),
        (lambda: replace(ENTRY, host=b"a"), "LogEntry.host should be str or None, not bytes"),
        (without_size, "LogEntry.size has been deleted"),
        (lambda: replace(ENTRY, size=1.5), "LogEntry.size is invalid"),
        (lambda: replace(ENTRY, size=2**70), "LogEntry.size is invalid"),
        (lambda: replace(ENTRY, duration=Fraction(1, 2)), "LogEntry.duration is invalid"),
        (lambda: replace(ENTRY, target="/\udc80"), "LogEntry.target is invalid"),
        (lambda: replace(ENTRY, is_start=1), "LogEntry.is_start is invalid"),
        (lambda: replace(ENTRY, size=-1), "LogEntry.size should be at least 0"),
        (lambda: replace(ENTRY, status=1000), "LogEntry.status should be at least 0 and below 1000"),
        (lambda: replace(ENTRY, time=START * 1000), "LogEntry.time should be at least 0 and below 1e+11"),
        (lambda: replace(ENTRY, duration=math.nan), "LogEntry.duration should be at least 0"),
    ],
)
@pytest.mark.parametrize("number", [1, 3], ids=["during detection", "after it"])
def test_a_bad_result_names_the_format_and_the_line(install, monkeypatch, result, message, number):
    install(edge_with(parse_line=lambda self, line, at: result() if at == number else ENTRY))
    monkeypatch.setattr(file_parser, "DETECTION_LINES", 2)
    error = error_of(edge_log("HIT", "HIT", "HIT"))
    assert error.startswith(f"the log format 'edge' failed on line {number} of access.log: {message}")


def fail(*_):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"__init__": fail}, "KeyError: 'oops'"),
        ({"__init__": lambda self, option: None}, "missing 1 required positional argument"),
        ({"detect": fail}, "KeyError: 'oops'"),
        ({"parse": fail}, "KeyError: 'oops'"),
        ({"size_includes_headers": fail}, "KeyError: 'oops'"),
        ({"size_includes_headers": True}, "'bool' object is not callable"),
        ({"notices": property(fail)}, "KeyError: 'oops'"),
        ({"parse_line": LogFormat.parse_line}, "must define parse_line or parse"),
        ({"parse": lambda *_: None}, "one result for each line"),
        ({"parse": lambda *_: [ENTRY] * 2}, "one result for each line"),
        ({"parse": lambda *_: [replace(ENTRY, status="200")]}, "LogEntry.status should be int or None"),
        ({"title": None}, "title should be str, not NoneType"),
        ({"is_fallback": "no"}, "is_fallback should be bool, not str"),
        ({"notices": "text"}, "notices should be list, not str"),
        ({"notices": [1]}, "notices should hold only str"),
        ({"result_codes": ["C"]}, "result_codes should be Mapping, not list"),
        ({"result_codes": {"C": "cached"}}, "not 'C' to 'cached'"),
        ({"result_codes": {1: "hit"}}, "not 1 to 'hit'"),
    ],
)
def test_a_bad_member_names_the_format(install, members, message):
    install(edge_with(**members))
    error = error_of(edge_log("REVALIDATED"))
    assert error.startswith("the log format 'edge' failed on ")
    assert message in error


@pytest.mark.parametrize(
    ("kind", "path", "message"),
    [
        (Edge(), f"{__name__}:Installed", "should name a class"),
        (dict, f"{__name__}:Installed", "is not a cachetap.capture.logs.base.LogFormat"),
        (Edge, "no_such_module:Edge", "cannot import no_such_module:Edge"),
    ],
)
def test_a_bad_entry_point_is_named(install, kind, path, message):
    install(kind, path=path)
    error = error_of(edge_log("HIT"))
    assert "'edge'" in error
    assert message in error


def test_the_how_to_page_has_every_public_name():
    page = (ROOT / "docs" / "how-to" / "add-a-log-format.md").read_text()
    names = [*base.__all__, *(name for name in vars(LogFormat) if not name.startswith("_"))]
    assert [name for name in names if f"`{name}" not in page] == []

"""CSV, pseudonyms, and reading a trace back into a report."""

import csv
import io
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.metrics.definitions import METRICS
from cachetap.components.sinks.anonymisation import Pseudonyms
from cachetap.components.sinks.csv_records import EXTRACT_COLUMNS, HEADER_COLUMNS, cells, text_of
from cachetap.components.sinks.json_records import record_of
from cachetap.events import Chain, Node, RequestHeaders, ResponseHeaders, Transaction

from ..logs.lines import SAMPLES, report
from ..logs.lines import saved as saved_lines
from ..running import SAMPLE, cachetap, output_of, proxied, records_of

PRESERVED = [
    *METRICS.keys() - {"cooperation_efficiency"},
    "requests",
    "outcomes",
    "stale_hits",
    "hits_judged",
]
PRESERVED += ["collapsed", "time", "baselines", "claims", "estimated"]


def preserved(results):
    groups = {"": results, **results["caches"], **results["sites"]}
    return {name: {key: each[key] for key in PRESERVED} for name, each in groups.items() if each["requests"]}


def traced(*arguments):
    Path("trace").write_text(output_of("trace", *arguments))
    return "trace"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("flags", [[], ["--csv", "--anonymize"]], ids=["json", "anonymized csv"])
@pytest.mark.parametrize("name", ["squid-parent.pcap.gz", "varnish.pcap.gz", "squid-parent.*.log"])
def test_a_trace_gives_the_figures_of_its_source(name, flags):
    files = sorted(SAMPLES.glob(name))
    results = report(traced(*flags, *files))
    assert preserved(results) == preserved(report(*files))
    assert results["evidence"] == ("log" if name.endswith("log") else "trace")
    assert (results["cooperation"]["query_bytes"], results["cooperation_efficiency"]) == (None, None)


def test_a_trace_of_a_trace_is_the_same():
    assert output_of("trace", traced(SAMPLE)) == Path("trace").read_text()


def test_a_trace_as_a_spreadsheet_saves_it(saved):
    table = list(csv.reader(io.StringIO(output_of("trace", "--csv", saved(proxied(["a.example"]))))))
    clean = preserved(report(saved_lines(map(",".join, table), "clean.csv")))
    local = [
        [each.replace(".", ",") if each.count(".") == 1 and each[0].isdigit() else each for each in row]
        for row in table
    ]
    lines = ["sep=;", *(";".join(reversed(row)).replace("true", "TRUE") for row in local), ";;;"]
    assert preserved(report(saved_lines(lines, "local.csv"))) == clean
    assert clean[""]["hit_ratio"] == 0.5


@pytest.mark.parametrize(
    "change",
    [
        {"outcome": "win"},
        {"ts": None},
        {"rtt": "nan"},
        {"response_bytes": 10**30},
        {"chain": [{}]},
        {"end": 1e300},
    ],
)
def test_a_bad_record_is_counted(saved, change):
    miss, hit = records_of("trace", saved(proxied(["a.example"])))
    results = report(saved_lines(map(json.dumps, [miss, hit | change])))
    assert (results["requests"], results["log"]["bad_lines"]) == (1, 1)


@pytest.mark.parametrize(
    ("command", "edit", "message"),
    [
        (["trace"], ('"format":1', '"format":2'), "a trace of format 2; this release reads 1"),
        (["trace", "--csv"], ("origin_bytes", "x"), "lacks these columns: origin_bytes"),
        (["trace", "--csv"], ("00,", "00 s,"), "no record of out can be read. The first is line 2"),
        (["extract"], ("", ""), "Use `cachetap trace`"),
        (["extract", "--csv"], ("", ""), "Use `cachetap trace`"),
    ],
)
def test_output_that_cannot_be_used_is_refused(saved, command, edit, message):
    Path("out").write_text(output_of(*command, saved(proxied(["a.example"]))).replace(*edit))
    result = cachetap("report", "out")
    assert result.exit_code == 1
    assert message in result.stderr


def test_csv_has_the_values_of_the_json(saved):
    path = saved(proxied(["a.example"]))
    for row, record in zip(
        rows(output_of("extract", "--csv", path)), records_of("extract", path), strict=True
    ):
        assert tuple(row) == EXTRACT_COLUMNS
        assert (row["url"], float(row["ts"]), row["proxied_client"]) == (record["url"], record["ts"], "")
        assert row["request_host"] == "a.example"


def test_csv_has_every_caching_header():
    fields = [("request", name) for name in RequestHeaders.__struct_fields__ if name != "cachetap_probe"]
    fields += [("response", name) for name in ResponseHeaders.__struct_fields__ if name != "is_partial"]
    assert sorted(HEADER_COLUMNS.values()) == sorted(fields)


@given(
    st.text(
        st.sampled_from("=+-@'\"; \t\r\n\\x1b\x1b\x7f") | st.sampled_from("aé\u202e\uff1d\U0001f600"),
        min_size=1,
    )
)
def test_text_in_csv_is_inert_and_can_be_read_back(text):
    (cell,) = cells({"url": text, "request": None, "response": None}, ["url"])
    assert cell.isascii()
    assert cell.isprintable()
    assert not any(part.lstrip(' "').startswith(tuple("=+-@")) for part in cell.split(";"))
    assert text_of(cell) == text


@pytest.mark.parametrize("command", [["extract"], ["trace"], ["trace", "--csv"]])
def test_no_user_is_left_in_anonymized_output(command):
    text = output_of(*command, "--anonymize", SAMPLES / "squid-parent.pcap.gz")
    assert "192.0.2.10" not in text
    assert all(address in text for address in ("192.0.2.11", "203.0.113.21"))


def test_pseudonyms_are_stable_only_with_a_key(saved):
    path = saved(proxied(["a.example"]))
    Path("key").write_text("0123456789abcdef")
    Path("edited").write_bytes(b"\xef\xbb\xbf0123456789abcdef\r\n")
    runs = [["--anonymize"], ["--anonymize"], ["--anonymize-key", "key"], ["--anonymize-key", "edited"]]
    (a,), (b,), (c,), (d,) = ({each["client"] for each in records_of("trace", *run, path)} for run in runs)
    assert a != b != c == d


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "cannot read the key file"), ("short", "must have 16")]
)
def test_a_bad_key_file_stops_the_run(name, message):
    Path("short").write_text("secret")
    result = cachetap("trace", "--anonymize-key", name, SAMPLE)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_an_address_has_one_pseudonym_wherever_it_appears():
    def transaction(client, server, forwarded=None, **fields):
        return Transaction(
            0, 1, client, 1, server, 80, request=RequestHeaders(forwarded_for=forwarded), **fields
        )

    user = transaction("10.0.0.1", "10.0.9.1", "[2001:DB8::1]:80", url="/?ip=10.0.0.1&b=10.0.0.11")
    peer = transaction("10.0.9.1", "10.0.9.2", "2001:db8::1, ::ffff:10.0.0.1", proxied_client="10.0.0.1")
    spoofed = transaction("10.0.0.1", "192.0.2.9", "unknown, 10.0.0.1:555, 10.0.9.1")
    record = record_of(Chain(user, Node("10.0.9.1", 80, "cache"), "miss", (peer,), spoofed))
    pseudonyms = Pseudonyms(b"key")
    pseudonyms.apply(record)
    near, far = pseudonyms.of("10.0.0.1"), pseudonyms.of("2001:db8::1")
    assert [(each["client"], each["request"].forwarded_for) for each in (record, *record["chain"])] == [
        (near, far),
        ("10.0.9.1", f"{far}, {near}"),
        (near, f"unknown, {near}, 10.0.9.1"),
    ]
    assert (record["url"], record["chain"][0]["proxied_client"]) == (f"/?ip={near}&b=10.0.0.11", near)
    assert user.request.forwarded_for == "[2001:DB8::1]:80"


@pytest.mark.parametrize("flags", [[], ["--csv"]], ids=["json", "csv"])
def test_purposes_estimates_and_later_headers_are_read_back(saved, flags):
    miss, _ = records_of("trace", saved(proxied(["a.example"])))
    names = ("location", "surrogate_control", "cdn_cache_control", "x_accel_expires", "server")
    miss["response"] |= {name: f"some {name}" for name in names}
    miss["chain"][0] |= {"extra": True, "purpose": "subrequest"}
    written = traced(*flags, saved_lines([json.dumps(miss | {"estimated": True})]))
    (record,) = records_of("trace", written)
    assert (record["estimated"], record["response"]) == (True, miss["response"])
    assert [(hop["extra"], hop["purpose"]) for hop in record["chain"]] == [(True, "subrequest")]


def test_a_trace_without_the_later_fields_opens_whole(saved):
    path = saved(proxied(["a.example"]))
    table = list(csv.reader(io.StringIO(output_of("trace", "--csv", path))))
    released = table[0].index("format") + 1
    assert released == 88
    older = saved_lines([",".join(row[:released]) for row in table], "older.csv")
    assert preserved(report(older)) == preserved(report(path))


@pytest.mark.parametrize("flags", [[], ["--csv"]], ids=["json", "csv"])
def test_the_users_link_is_counted_once_in_a_trace_of_a_trace(saved, flags):
    _, hit = records_of("trace", saved(proxied(["a.example"])))
    hit |= {"delivery": {"first_byte": 0.05, "last_byte": 0.25, "transfer": 0.0}, "rtt": 0.26}
    hit["baseline"] |= {"rtt": 0.52, "link": 0.25}
    written = traced(*flags, saved_lines([json.dumps(hit)]))
    (record,) = records_of("trace", written)
    assert [record[name] for name in ("delivery", "baseline")] == [hit["delivery"], hit["baseline"]]
    assert report(written)["rtt_saved"] == 0.5

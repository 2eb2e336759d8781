"""--log-format and --log-field, and what is said when they are needed."""

import pytest

from ..running import cachetap
from .lines import report, saved
from .traffic import check, lines_of


@pytest.mark.parametrize(
    ("given", "form", "without"),
    [
        (
            "$msec|$remote_addr|$scheme://$host$uri$is_args$args|$status|$bytes_sent|$request_time|"
            "$upstream_cache_status",
            "{r.end:.3f}|{r.ip}|http://a.example{r.uri}|200|{r.size}|{r.s}|{r.word}",
            (),
        ),
        (
            "log_format main escape=none '$time_local $remote_user $request '\n"
            "    '${status}x$body_bytes_sent $upstream_cache_status $remote_addr';",
            "{r.clf}  GET {r.uri} HTTP/1.1 200x{r.size} {r.word} {r.ip}",
            ("host", "rtt"),
        ),
        (
            """'{"t":"$time_iso8601","u":"$request_uri","s":$status,"b":$body_bytes_sent,'
            '"c":"$upstream_cache_status","d":$request_time}'""",
            '{{"t":"{r.iso}","u":"{r.uri}","s":200,"b":{r.size},"c":"{r.word}","d":{r.s}}}',
            ("host", "client"),
        ),
        (
            'logformat mine %>a %ts.%03tu %6tr "%rm %ru" %03>Hs %<st %Ss:%Sh "%{User-Agent}>h"',
            lambda r: (
                f'{r.ip} {r.end:.3f} {r.ms:6} "GET {r.url}" 200 {r.size} '
                f'TCP_{r.word}:HIER_{"NONE" if r.is_hit else "DIRECT"} "a "b"c"'
            ),
            (),
        ),
        (
            r'LogFormat "%v\t%a\t%{msec}t\t\"%r\"\t%>s\t%O\t%{ms}T\t%{cache-status}e" mine',
            lambda r: (
                f'a.example\t{r.ip}\t{r.start * 1000:.0f}\t"GET {r.uri} HTTP/1.1"\t200\t{r.size}\t{r.ms}\t'
                f"cache {r.lower}"
            ),
            (),
        ),
        (
            "%t %D %h %m %{Host}i%U%q %s %b %{Varnish:handling}x",
            "[{r.clf}] {r.us} {r.ip} GET a.example{r.uri} 200 {r.size} {r.lower}",
            ("fraction",),
        ),
        (
            "%<chi>,%<cqtq>,%<ttms>,%<crc>,%<pssc>,%<psql>,%<cquuc>",
            "{r.ip},{r.start:.3f},{r.ms},TCP_{r.word},200,{r.size},{r.url}",
            (),
        ),
        (
            "%ci %Ts.%ms %s %Ta %ST %B %[req.hdr(host)] %{+Q}r",
            lambda r: (
                f"{r.ip} {r.start:.3f} {'<CACHE>' if r.is_hit else 's1'} {r.ms} 200 {r.size} a.example "
                f'"GET {r.uri} HTTP/1.1"'
            ),
            (),
        ),
    ],
    ids=["nginx", "directive", "nginx JSON", "Squid", "Apache", "varnishncsa", "Traffic Server", "HAProxy"],
)
def test_a_caches_own_format_string(given, form, without):
    check(lines_of(form), "--log-format", given, without=without)


def cryptic(r):
    return {"t": r.end, "a": r.ip, "u": r.url, "s": 200, "x": {"n": r.size}, "k": r.word, "took": r.ms}


def error_of(*arguments):
    result = cachetap("report", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    return result.stderr


def test_a_refusal_shows_the_line_what_was_found_what_is_missing_and_the_flag():
    lines = lines_of(cryptic)
    error = error_of(saved(lines))
    for part in (
        lines[0],
        "Found: time=t, client=a, url=u, status=s",
        "Missing: bytes",
        "--log-field bytes=KEY",
        "x.n",
    ):
        assert part in error
    check(lines, "--log-field", "bytes=x.n", "--log-field", "duration=took:ms")


def test_a_unit_that_cannot_be_told_is_not_guessed():
    figures = report("--log-field", "size=x.n", saved(lines_of(cryptic)))
    assert (figures["hit_ratio"], figures["rtt_saved"]) == (0.5, None)
    assert "the unit of took cannot be told" in figures["notices"][0]
    assert "--log-field duration=took:ms" in figures["notices"][0]


def test_a_long_run_of_zeros_does_not_settle_the_unit():
    miss, _, hit, _ = lines_of(lambda r: cryptic(r) | {"bytes": r.size, "took": 0 if r.is_hit else r.ms})
    figures = report(saved([hit] * 500 + [miss, hit] * 1000))
    assert figures["rtt_saved"] is None
    assert "the unit of took cannot be told" in figures["notices"][0]


def test_a_bare_duration_is_found_after_a_long_run_of_hits():
    miss, _, hit, _ = lines_of('{r.ip} - - [{r.clf}] "GET {r.url} HTTP/1.1" 200 {r.size} {r.lower} {r.us}')
    assert report(saved([hit] * 500 + [miss, hit] * 1000))["rtt_saved"] == pytest.approx(1 - 122 / 240)


def test_a_guess_at_seconds_is_stated():
    lines = lines_of(lambda r: cryptic(r) | {"bytes": r.size, "took": r.ms / 1000})
    check(lines)
    assert "took is taken to be in seconds" in report("access.log")["notices"][0]


def test_a_notice_says_which_field_was_taken_for_what():
    name = saved(lines_of(lambda r: cryptic(r) | {"bytes": r.size}))
    assert cachetap("trace", "--log-field", "duration=took:us", name).stderr == (
        "cachetap: access.log: read as JSON: time=t, client=a, url=u, status=s, bytes=bytes, cache_status=k, "
        "duration=took (microseconds).\n"
    )


def test_a_field_with_no_name_is_given_by_its_place():
    lines = lines_of('{r.ip} - - [{r.clf}] "GET {r.url} HTTP/1.1" 200 {r.size} {r.word} {r.ms}')
    assert "cache_status=field8" in cachetap("trace", saved(lines)).stderr
    check(lines, "--log-field", "duration=field9:ms", without=["fraction"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--log-field", "colour=t"], "should be NAME=KEY, where NAME is one of: start, time"),
        (["--log-field", "bytes=typo"], "has no field typo, which --log-field names. It has: t, a"),
        (["--log-field", "bytes=k"], "few of its lines have a valid time, status and size"),
        (["--log-format", " - [] "], "Put it in single quotes"),
        (
            ["--log-format", "$status$bytes_sent"],
            "nothing in the log format separates $status from $bytes_sent",
        ),
        (["--log-format", "$msec;$status"], "does not match --log-format"),
    ],
)
def test_a_mistake_in_a_flag_is_named(flags, message):
    assert message in error_of(*flags, saved(lines_of(cryptic)))


def test_unknown_text_is_refused_with_what_it_seems_to_hold():
    error = error_of(saved(lines_of("{r.iso} {r.ip} GET {r.uri} 200 {r.size}")))
    assert all(
        part in error for part in ("client=10.0.0.1", "Missing: bytes", "--log-format", "Line 1 is: 2023")
    )

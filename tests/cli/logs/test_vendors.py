"""The same requests in each vendor's format, and inside each wrapper, give the same records."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachetap.capture.logs.registry import LOG_FORMATS

from ..running import cachetap, records_of
from .lines import START, outcomes, report, saved
from .traffic import REQUESTS, check, lines_of

NGINX = '{r.ip} - - [{r.clf}] "GET {r.uri} HTTP/1.1" 200 {r.size} "-" "curl/8" a.example {r.word} rt={r.s}'
TEXT_FORMATS = {
    "ltsv": (
        "time:[{r.clf}]\thost:{r.ip}\treq:GET {r.uri} HTTP/1.1\tstatus:200\tsize:{r.size}\treqtime:{r.s}\t"
        "cache:{r.word}\tvhost:a.example",
        ("fraction",),
    ),
    "key_value": (
        'ts={r.iso} ip={r.ip} method=GET host=a.example path="{r.uri}" status=200 bytes={r.size} '
        "took={r.ms}ms cache={r.word}",
        (),
    ),
    "haproxy": (
        lambda r: (
            f"{r.ip}:4000 [{r.began:%d/%b/%Y:%H:%M:%S}.250] in web/{'<CACHE>' if r.is_hit else 's1'} "
            f'0/0/1/-1/{r.ms} 200 {r.size} - - ---- 1/1/0/0/0 0/0 {{a b|c}} "GET {r.url} HTTP/2.0"'
        ),
        (),
    ),
    "traffic_server": (
        lambda r: (
            f"{r.start:.3f} {r.ms} {r.ip} TCP_{r.word}/200 {r.size} GET {r.url} - "
            f"{'NONE/-' if r.is_hit else 'PARENT_HIT/p'} text/html"
        ),
        (),
    ),
    "nginx_proxy_manager": (
        '[{r.clf}] {r.word} 200 200 - GET https a.example "{r.uri}" [Client {r.ip}] [Length {r.size}] '
        '[Gzip -] [Sent-to app] "curl/8" "-"',
        ("rtt",),
    ),
    "bunny": (
        lambda r: f"{r.word}|200|{r.end * 1000:.0f}|{r.size}|7|{r.ip}|-|{r.url}|DE|A b|0f|DE",
        ("rtt",),
    ),
    "combined": (  # ingress-nginx, with a cache status added
        '{r.ip} - - [{r.clf}] "GET {r.uri} HTTP/1.1" 200 {r.size} "-" "curl/8" 99 {r.s} [web-80] [] '
        "10.1.0.1:80, 10.1.0.2:80 0, {r.size} 0.000, 0.001 502, 200 0f3a {r.word}",
        ("fraction", "host"),
    ),
}
JSON_FORMATS = {
    "nginx": lambda r: {
        **{"msec": f"{r.end:.3f}", "time_local": r.clf, "remote_addr": r.ip, "host": "a.example"},
        **{"request": f"GET {r.uri} HTTP/1.1", "status": "200", "upstream_status": "", "request_length": "9"},
        **{"body_bytes_sent": r.size, "request_time": r.s, "upstream_cache_status": r.word},
        "upstream_http_x_cache": "HIT",
    },
    "Caddy": lambda r: {
        **{"ts": r.end, "bytes_read": 0, "duration": r.ms / 1000, "size": r.size, "status": 200},
        "request": {"client_ip": r.ip, "method": "GET", "host": "a.example", "uri": r.uri, "headers": {}},
        "resp_headers": {"Cache-Status": ["Souin; hit; ttl=9" if r.is_hit else "Souin; fwd=uri-miss"]},
    },
    "Varnish": lambda r: {
        **{"time": r.iso_start, "client": r.ip, "url": r.url, "status": 200, "resp_bytes": r.size},
        **{"hitmiss": "miss", "handling": r.lower, "time_us": r.us},
    },
    "Cloudflare": lambda r: {
        **{
            "EdgeStartTimestamp": round(r.start * 1e3) * 10**6,
            "EdgeEndTimestamp": round(r.end * 1e3) * 10**6,
        },
        **{"ClientIP": r.ip, "ClientRequestHost": "a.example", "ClientRequestURI": r.uri},
        **{"ClientRequestBytes": 9, "EdgeResponseBytes": r.size, "CacheResponseStatus": 404},
        **{"EdgeResponseStatus": 200, "CacheCacheStatus": r.lower},
    },
    "Fastly": lambda r: {
        **{"timestamp": r.iso_start, "client_ip": r.ip, "host": "a.example", "url": r.uri},
        **{"response_state": f"{r.word}-CLUSTER", "response_status": 200, "response_body_size": r.size},
        "time_elapsed": r.us,
    },
    "Akamai": lambda r: {
        **{"reqTimeSec": str(r.start), "cliIP": r.ip, "reqHost": "a.example", "statusCode": "200"},
        **({"reqPath": r.path[1:], "queryStr": r.query} if r.query else {}),  # it omits what is blank
        **{"bytes": str(r.size), "turnAroundTimeMSec": str(r.ms - 1), "transferTimeMSec": "1"},
        "cacheStatus": str(int(r.is_hit)),
    },
    "Google": lambda r: {
        "httpRequest": {
            **{"requestUrl": r.url, "status": 200, "responseSize": str(r.size), "remoteIp": r.ip},
            **{"latency": f"{r.s}s", "cacheLookup": True, **({"cacheHit": True} if r.is_hit else {})},
        },
        **{"timestamp": r.iso_start, "receiveTimestamp": "2030-01-01T00:00:00Z"},
    },
    "Traefik": lambda r: {
        **{"StartUTC": r.iso_start, "ClientHost": r.ip, "RequestHost": "a.example", "RequestPath": r.uri},
        **{"DownstreamStatus": 200, "DownstreamContentSize": r.size, "Duration": r.us * 1000},
        **{"downstream_X-Cache": r.word, "time": r.iso},
    },
    "Elastic Common Schema": lambda r: {
        **{"@timestamp": r.iso, "source": {"ip": r.ip}, "url": {"domain": "a.example", "original": r.uri}},
        **{"http": {"response": {"status_code": 200, "body": {"bytes": r.size}}}, "cached": r.is_hit},
        "event": {"duration": r.us * 1000},
    },
    "names of a site's own": lambda r: {
        **{"when": r.iso, "visitor": r.ip, "site": "a.example", "resource": r.uri, "rc": 200},
        **{"bytes_in": 9, "bytes_out": r.size, "served": r.word, "elapsedMillis": r.ms},
        "referrer": "https://b.example/",
    },
}


@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_text_formats(name):
    form, without = TEXT_FORMATS[name]
    assert {each["log"] for each in check(lines_of(form), without=without)} == {name}


@pytest.mark.parametrize("name", JSON_FORMATS)
def test_json_lines(name):
    check(lines_of(JSON_FORMATS[name]))


@pytest.mark.parametrize("name", ["nginx", "Google"])
def test_a_key_that_first_appears_late_is_read(name):
    lines = lines_of(JSON_FORMATS[name])
    records = records_of("trace", saved([lines[1]] * 2600 + [lines[2]]))
    assert (records[-1]["outcome"], records[-1]["path"]) == ("hit", "/a.js?v=1")


def test_w3c_as_cloudfront_writes_it_and_a_later_header():
    first = lines_of(
        "{r.ended:%Y-%m-%d\t%H:%M:%S}\t{r.size}\t{r.ip}\tGET\td1.cloudfront.net\t{r.path}\t200\t{r.query}\t"
        "{r.word}\ta.example\t{r.s}\t"
    )
    later = lines_of("{r.ended:%Y-%m-%d %H:%M:%S} {r.ip} {r.url} 200 {r.size} {r.word} {r.s}")
    header = "#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status cs-uri-query "
    lines = [
        *("#Version: 1.0", header + "x-edge-result-type x-host-header time-taken sc-range-end", *first[:2]),
        *("#Fields: date time c-ip cs-uri sc-status sc-bytes x-cache time-taken", *later[2:]),
    ]
    check(lines, without=["fraction"])


@pytest.mark.parametrize("delimiter", ",;\t")
def test_csv_with_a_header(delimiter):
    rows = lines_of('{r.iso},{r.ip},"{r.url}",200,{r.size},{r.word},{r.ms}')
    header = "Timestamp,Client IP,URL,Status,Bytes,Cache Status,Duration (ms)"
    check(line.replace(",", delimiter) for line in [header, *rows])


@pytest.mark.parametrize("size", ['"5,000"', "5.000", "5 000", "5000.0", "5.00E+03"])
def test_a_size_as_a_spreadsheet_writes_it(size):
    name = saved(["time,url,status,bytes,cache", f"{START},/,200,{size},HIT"])
    assert report(name)["bytes"]["clients"] == 5000


def har_entry(r, **more):
    headers = [{"name": "x-cache" if r.query else "CF-Cache-Status", "value": r.word}]
    return {
        **{"startedDateTime": r.iso_start, "time": r.ms, "timings": {"wait": r.ms}, **more},
        "request": {"method": "GET", "url": r.url, "headers": [{"name": "Cookie", "value": "secret"}]},
        "response": {
            "status": 200,
            "headers": headers,
            "bodySize": r.size,
            "content": {"text": "]" * 400_000},
        },
    }


@pytest.mark.parametrize("indent", [None, 2])
def test_har_without_what_the_browser_had_stored(indent):
    entries = [*map(har_entry, REQUESTS), har_entry(REQUESTS[0], _fromCache="disk")]
    document = json.dumps({"log": {"pages": [{"id": "1"}], "entries": entries}}, indent=indent)
    records = check([document], without=["client"])
    assert records[0]["request"] == {"cookie": True}


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array(indent):
    check([json.dumps(list(map(JSON_FORMATS["Google"], REQUESTS)), indent=indent)])


def test_a_document_that_is_cut_short_is_read_up_to_there():
    figures = report(saved([json.dumps(list(map(JSON_FORMATS["Google"], REQUESTS)))[:-30]]))
    assert (figures["requests"], figures["log"]["bad_lines"]) == (3, 1)


def docker(line):
    return json.dumps({"log": f"{line}\n", "stream": "stdout", "time": "2023-11-14T22:13:20.1Z"})


WRAPPERS = {
    "Docker": docker,
    "CRI": lambda line: f"2023-11-14T22:13:20.123456789Z stdout F {line}",
    "CRI in parts": lambda line: (
        f"2023-11-14T22:13:20Z stdout P {line[:9]}\n2023-11-14T22:13:20Z stdout F {line[9:]}"
    ),
    "RFC 3164": lambda line: f"<190>Nov  4 22:13:20 web1 nginx: {line}",
    "rsyslog": lambda line: "2023-11-14T22:13:20.5+01:00 web1 (squid-1)[7]: " + line.replace("\t", "#011"),
    "RFC 5424": lambda line: f'<166>1 2023-11-14T22:13:20Z web1 app 7 - [a b="\\"]"][c] {line}',
    "journal": lambda line: json.dumps({"_PID": "7", "MESSAGE": line}),
    "Compose": lambda line: f"\x1b[36mproxy-1  | \x1b[0m{line}",
    "Docker in syslog": lambda line: f"Nov 14 22:13:20 web1 dockerd[1]: {docker(line)}",
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(
    "form", [NGINX, JSON_FORMATS["Caddy"], TEXT_FORMATS["ltsv"][0]], ids=["text", "json", "ltsv"]
)
def test_wrappers(wrapper, form):
    check(map(WRAPPERS[wrapper], lines_of(form)), without=["fraction"])
    assert report("access.log")["log"]["bad_lines"] == 0


def test_a_change_from_text_to_json_loses_no_line():
    check(lines_of(NGINX)[:2] + lines_of(JSON_FORMATS["nginx"])[2:], without=["fraction"])


@pytest.mark.parametrize(
    ("status", "outcome"),
    [
        ("RefreshHit", "revalidated"),
        ("OriginShieldHit", "peer_hit"),
        ("LimitExceeded", "error"),
        ("dynamic", "miss"),
        ("unknown", "unknown"),
        ("HIT-STALE-CLUSTER", "hit"),
        ("HIT-SYNTH", "error"),
        ("MISS, HIT", "hit"),
        ("HIT, MISS", "peer_hit"),
        ("Miss from cloudfront", "miss"),
        ("up; hit, edge; fwd=stale; fwd-status=304", "revalidated"),
    ],
)
def test_the_statuses_of_cdns(status, outcome):
    line = {"time": START, "url": "/", "status": 200, "bytes": 1, "cache_status": status}
    assert outcomes(saved([json.dumps(line)])) == [outcome]


@pytest.mark.parametrize(
    ("name", "software"), [("nginx", ["nginx"]), ("Varnish", ["varnish"]), ("Cloudflare", [])]
)
def test_a_cdn_is_not_taken_for_the_cache_whose_statuses_it_shares(name, software):
    assert list(report(saved(lines_of(JSON_FORMATS[name])))["software"].values()) == software


def test_times_in_whole_seconds_give_no_duration():
    def rounded(r):
        return JSON_FORMATS["Cloudflare"](r) | dict.fromkeys(
            ("EdgeStartTimestamp", "EdgeEndTimestamp"), int(r.end)
        )

    check(lines_of(rounded), without=["rtt"])


def test_a_cdns_files_are_one_cache():
    lines = lines_of(JSON_FORMATS["Cloudflare"])
    assert list(report(saved(lines[::2], "a1f.log"), saved(lines[1::2], "c3e.log"))["caches"]) == [
        "Cloudflare"
    ]


def test_logged_headers_are_kept_but_not_secrets():
    added = ' http_cookie="id=secret" upstream_http_set_cookie="-" upstream_http_etag="\\x22v1\\x22"'
    added += ' upstream_http_cache_control="max-age=60, public" sent_http_cache_control="no-cache"'
    result = cachetap("trace", saved(lines_of(NGINX + added)))
    record = json.loads(result.stdout.splitlines()[0])
    assert record["request"] == {"cookie": True, "user_agent": "curl/8"}
    assert record["response"] == {"cache_control": "max-age=60, public", "etag": '"v1"', "x_cache": "MISS"}
    assert "secret" not in result.stdout + result.stderr


def test_without_set_cookie_the_caching_headers_count_as_unknown():
    records = records_of("trace", saved(lines_of(NGINX + ' upstream_http_cache_control="max-age=60"')))
    assert records[0]["response"]["is_partial"]


RESEARCH_ROWS = [(0, 71, 500), (1, 72, 900), (2, 71, 500), (9, 73, 100)]


@pytest.mark.parametrize(
    "content",
    [
        "".join(f"{t} {name} {size} 3\n" for t, name, size in RESEARCH_ROWS).encode(),
        (
            "# time, obj_id, obj_size\n"
            + "".join(f"{t}, {name}, {size}\n" for t, name, size in RESEARCH_ROWS)
        ).encode(),
        "".join(f"{t},k:{name},4,{size},1,get,0\n" for t, name, size in RESEARCH_ROWS).encode(),
        b"".join(
            t.to_bytes(4, "little") + name.to_bytes(8, "little") + size.to_bytes(4, "little") + later
            for (t, name, size), later in zip(
                RESEARCH_ROWS, [b"\3" + bytes(7), *[b"\xff" * 8] * 3], strict=True
            )
        ),
    ],
    ids=["webcachesim", "libCacheSim", "Twitter", "oracleGeneral"],
)
def test_research_traces(content):
    Path("trace").write_bytes(content)
    study = json.loads(
        cachetap("whatif", "size", "--json", "--policy", "lru", "--size", "1MB", "trace").stdout
    )
    (result,) = study["results"]
    assert (result["hit_ratio"], result["byte_hit_ratio"]) == (1 / 4, 500 / 2000)
    assert "only `cachetap whatif` reads it" in cachetap("report", "trace").stderr


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_line_affects_no_other(data):
    forms = [("json", each) for each in JSON_FORMATS.values()]
    name, form = data.draw(
        st.sampled_from([*forms, *((name, each[0]) for name, each in TEXT_FORMATS.items())])
    )
    lines = lines_of(form) * 3
    start = data.draw(st.integers(0, len(lines[0])))
    junk = data.draw(
        st.lists(st.sampled_from([*'"[]{}\\ -/:=,.|\t9a²', "null", "1e999", "9" * 30]), max_size=5)
    )
    damaged = lines[0][:start] + "".join(junk) + lines[0][start + data.draw(st.integers(0, 9)) :]
    clean = LOG_FORMATS[name]().parse([*lines, ""], 1)
    assert all(clean[:-1])
    assert LOG_FORMATS[name]().parse([*lines, damaged], 1)[:-1] == clean[:-1]

"""The configuration that makes each cache log the caching headers and timings, under names that we read.

Cookies and credentials are logged as present or absent. Where a cache cannot test for a header, it logs the
first character, which belongs to the cookie's name or to the authentication scheme.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..http.software import Software

_REQUEST_HEADERS = (
    *("Cache-Control", "Pragma", "Range", "If-None-Match", "If-Modified-Since"),
    *("Accept", "Accept-Encoding", "Accept-Language", "User-Agent"),  # which select variants
)
_RESPONSE_HEADERS = (
    *("Cache-Control", "Expires", "ETag", "Last-Modified", "Vary", "Age", "Date", "Surrogate-Control"),
    *("Content-Type", "Content-Length", "Content-Range", "Content-Encoding"),
)

Fields = dict[str, str]


class Part(NamedTuple):
    where: str
    text: str


class LogSetup(NamedTuple):
    parts: tuple[Part, ...]
    path: str  # of the log


def _name(header: str) -> str:
    return header.lower().replace("-", "_")


def _headers(request: Callable[[str], str], response: Callable[[str], str]) -> Fields:
    fields = {f"http_{_name(header)}": request(header) for header in _REQUEST_HEADERS}
    return fields | {f"upstream_http_{_name(header)}": response(header) for header in _RESPONSE_HEADERS}


def _presence(cookie: str, authorization: str, set_cookie: str) -> Fields:
    return {
        "http_cookie": cookie,
        "http_authorization": authorization,
        "upstream_http_set_cookie": set_cookie,
    }


def _json(fields: Fields, separator: str = ",") -> str:
    return "{" + separator.join(f'"{name}":"{value}"' for name, value in fields.items()) + "}"


def _nginx(path: str) -> tuple[Part, ...]:
    variables = (
        *("msec", "remote_addr", "request_method", "scheme", "host", "request_uri", "status"),
        *("body_bytes_sent", "request_time", "upstream_response_time", "upstream_status"),
        "upstream_addr",
        *("upstream_cache_status", "upstream_http_x_accel_expires", *_headers(str, str)),
    )
    secrets = _presence("$cachetap_cookie", "$cachetap_auth", "$cachetap_set_cookie")
    fields = {name: f"${name}" for name in variables} | secrets | {"upstream_http_date": "$cachetap_date"}
    lines = [f'map ${name} {variable} {{ "" 0; default 1; }}' for name, variable in secrets.items()]
    # After a revalidation nginx still has the Date of the first response.
    lines.append('map $upstream_cache_status $cachetap_date { REVALIDATED ""; default $upstream_http_date; }')
    lines.append("log_format cachetap escape=json\n    '" + _json(fields, ",'\n    '") + "';")
    return (
        Part("In the http block, above any include of your sites", "\n".join(lines)),
        Part(
            "Below that, and in every server or location block that has an access_log line of its own",
            f"access_log {path} cachetap;",
        ),
    )


_VARNISH_VCL = """\
import std;
sub vcl_deliver {
    if (req.http.Cookie) { std.log("cachetap_cookie:1"); }
    if (req.http.Authorization) { std.log("cachetap_auth:1"); }
    if (resp.http.Set-Cookie) { std.log("cachetap_set_cookie:1"); }
}"""


def _varnish(path: str) -> tuple[Part, ...]:
    fields = {
        "start_time": "%{VSL:Timestamp:Start[1]}x",
        "remote_addr": "%h",
        "request_method": "%m",
        "host": "%{Host}i",
        "request_uri": "%U%q",
        "status": "%s",
        "body_bytes_sent": "%b",
        "duration_us": "%D",
        "ttfb": "%{Varnish:time_firstbyte}x",
        "upstream_cache_status": "%{Varnish:handling}x",
        # A header's first record is from before vcl_deliver rewrites it for browsers.
        **_headers("%{{{}}}i".format, "%{{VSL:RespHeader:{}}}x".format),
        **_presence(*(f"%{{VCL_Log:cachetap_{name}}}x" for name in ("cookie", "auth", "set_cookie"))),
    }
    return (
        Part("In your VCL, above your own subroutines", _VARNISH_VCL),
        Part("As the only line of a new file, /etc/varnish/cachetap.format", _json(fields)),
        Part(
            "Run this beside varnishd (6.5 or later), or give these options to the varnishncsa service",
            f"varnishncsa -j -f /etc/varnish/cachetap.format -a -w {path}",
        ),
    )


def _squid(path: str) -> tuple[Part, ...]:
    fields = {
        "msec": "%ts.%03tu",
        "remote_addr": "%>a",
        "request_method": '%"rm',
        "request_uri": '%">ru',  # which strip_query_terms leaves whole
        "status": "%>Hs",
        "bytes_sent": "%<st",
        "duration_ms": "%tr",
        "upstream_time_ms": "%<tt",
        "upstream_status": "%<Hs",
        "upstream_cache_status": "%Ss:%Sh",
        **_headers('%"{{{}}}>h'.format, '%"{{{}}}<h'.format),
        **_presence("%#.1{Cookie}>h", "%#.1{Authorization}>h", "%#.1{Set-Cookie}<h"),
    }
    return (
        Part(
            "At the end of squid.conf. If it has no access_log line, add one for your present log too",
            f"logformat cachetap {_json(fields)}\naccess_log daemon:{path} cachetap",
        ),
    )


def _traffic_server(path: str) -> tuple[Part, ...]:
    fields = {
        "start_time": "%<cqtq>",
        "remote_addr": "%<chi>",
        "request_method": "%<cqhm>",
        "request_uri": "%<cquuc>",
        "status": "%<pssc>",
        "body_bytes_sent": "%<pscl>",
        "duration_ms": "%<ttms>",
        "upstream_time_ms": "%<stms>",
        "upstream_cache_status": "%<crc>",
        "traffic_server_route": "%<phr>",
        **_headers("%<{{{}}}cqh>".format, "%<{{{}}}psh>".format),
        **_presence("%<{Cookie}cqh[0:1]>", "%<{Authorization}cqh[0:1]>", "%<{Set-Cookie}psh[0:1]>"),
    }
    return (
        Part(
            "In logging.yaml (9.2 or later), under `formats:`, indented like its other entries",
            f"    - name: cachetap\n      escape: json\n      format: '{_json(fields)}'",
        ),
        Part("Under `logs:`", "    - {filename: cachetap, format: cachetap, mode: ascii}"),
    )


def _haproxy(path: str) -> tuple[Part, ...]:
    of_request = {"host": "req.fhdr(Host)", "request_uri": "pathq"}
    samples = of_request | _headers("req.fhdr({})".format, "res.fhdr({})".format)
    samples |= _presence("req.fhdr_cnt(Cookie)", "req.fhdr_cnt(Authorization)", "res.fhdr_cnt(Set-Cookie)")
    samples["upstream_cache_status"] = "res.cache_hit,iif(haproxy;hit,haproxy;fwd=miss)"
    # Headers are gone by the time that it logs.
    lines = [
        f"http-{'after-response' if sample.startswith('res.') else 'request'} set-var(txn.{name}) {sample}"
        for name, sample in samples.items()
    ]
    fields = {
        "msec": "%[date(0,ms)]",
        "remote_addr": "%ci",
        "request_method": "%HM",
        "status": "%ST",
        "bytes_sent": "%B",
        "duration_ms": "%Ta",
        **{name: f"%[var(txn.{name}),json(utf8s)]" for name in samples},
    }
    return (
        Part("On your `log` line, after the address, so that no line is cut short", "len 8192"),
        Part(
            "In the frontend (2.4 or later), above its rules, in place of `option httplog` or any log-format",
            "\n".join([*lines, f"log-format '{_json(fields)}'"]),
        ),
    )


def _apache(path: str) -> tuple[Part, ...]:
    fields = {
        "msec": "%{end:sec}t.%{end:msec_frac}t",
        "host": "%{Host}i",
        "duration_us": "%D",
        "upstream_cache_status": "%{cache-status}e",
        **_headers("%{{{}}}i".format, "%{{{}}}o".format),
    }
    lines = ["SetEnvIf Cookie . cachetap_cookie=1", "SetEnvIf Authorization . cachetap_auth=1"]
    # Only a log's condition can test for a response header, so each line goes through one of two formats.
    for sets_cookie, test in (("0", "-z"), ("1", "-n")):
        fields |= _presence("%{cachetap_cookie}e", "%{cachetap_auth}e", sets_cookie)
        added = " ".join(f'{name}="{value}"' for name, value in fields.items())
        line_format = f'%a - - %t "%r" %>s %b "-" "%{{User-Agent}}i" {added}'
        lines.append(f"""CustomLog {path} '{line_format}' "expr={test} resp('Set-Cookie')\"""")
    where = "In the server configuration, and in every VirtualHost that has a CustomLog of its own"
    return (Part(f"{where}. It needs mod_setenvif", "\n".join(lines)),)


# Each with the log's usual path
_SETUPS: dict[Software, tuple[Callable[[str], tuple[Part, ...]], str]] = {
    "nginx": (_nginx, "/var/log/nginx/cachetap.log"),
    "varnish": (_varnish, "/var/log/varnish/cachetap.log"),
    "squid": (_squid, "/var/log/squid/cachetap.log"),
    "traffic_server": (_traffic_server, "/var/log/trafficserver/cachetap.log"),
    "haproxy": (_haproxy, "/var/log/haproxy.log"),
    "apache": (_apache, "/var/log/apache2/cachetap.log"),
}


def log_setup(software: Software) -> LogSetup:
    parts, path = _SETUPS[software]
    return LogSetup(parts(path), path)


def log_format_for(software: Sequence[Software]) -> str:
    """The command to suggest, for caches that run this software."""
    return f"`cachetap log-format {software[0] if len(software) == 1 else 'SOFTWARE'}`"

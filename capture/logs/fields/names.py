"""The names that logs give to each field, and what its values look like.

Names are compared without case or punctuation, so `client_ip` also stands for `ClientIP` and `client.ip`.
Within a list, the earlier name wins. A name may be under several fields: its values then decide.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..timestamps import CLF_TIME, ISO_TIME

REQUIRED = ("time", "url", "status", "bytes")
DURATIONS = ("duration", "first_byte", "transfer", "upstream_time")
UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # a unit is given as how many make a second
UNIT_NAMES = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}

REQUEST_HEADERS = (
    *("accept", "accept_encoding", "accept_language", "authorization", "cache_control", "cookie"),
    *("if_modified_since", "if_none_match", "pragma", "range"),
)
RESPONSE_HEADERS = (
    *("age", "cache_control", "cdn_cache_control", "content_encoding", "content_range", "date", "etag"),
    *("expires", "last_modified", "set_cookie", "surrogate_control", "vary", "x_accel_expires"),
)
PRESENCE_ONLY = ("authorization", "cookie", "set_cookie")


def _request(*headers: str) -> str:
    prefixes = ("http_", "request_", "request_headers_", "req_", "req_headers_", "req_http_", "cs_")
    return " ".join(prefix + header for header in headers for prefix in prefixes)


def _sent(*headers: str) -> str:
    prefixes = ["sent_http_", "response_", "response_headers_", "resp_", "resp_headers_", "resp_http_"]
    prefixes += ["rsp_", "sc_", "downstream_", "edge_response_", ""]
    return " ".join(prefix + header for header in headers for prefix in prefixes)


def _response(header: str) -> str:
    """The origin's header comes first, because a cache may rewrite it."""
    return f"upstream_http_{header} origin_{header} beresp_{header} {_sent(header)}"


# A duration's name may have its unit after a colon, if every log with that name uses the same.
_NAMES = {
    "start": "start_time edge_start_timestamp req_time_sec started_date_time start_utc time_start start",
    "time": "msec edge_end_timestamp time_unix_micros timestamp ts time time_iso8601 time_local datetime "
    "end_time time_end end",
    "day": "date",
    "time_of_day": "time",
    "endpoint": "client_endpoint",
    "client": "client_ip remote_addr remote_ip cli_ip c_ip client_host client_addr client_address source_ip "
    "src_ip remote_address downstream_remote_address remote_host client remote ip host",
    "method": "request_method method client_request_method req_method cs_method http_method verb",
    "url": "request_uri client_request_uri request_url url_original url_full req_url url full_url cs_uri "
    "request_path req_path client_request_path cs_uri_stem url_path uri path",
    "request": "request request_line req",
    "query": "query_string query_str cs_uri_query url_query args query",
    "scheme": "scheme client_request_scheme request_scheme url_scheme cs_protocol proto protocol",
    "version": "server_protocol request_protocol client_request_protocol cs_protocol_version http_version "
    "proto protocol",
    "host": f"x_host_header host client_request_host {_request('host')} vhost virtual_host authority "
    "url_domain domain server_name sn h",
    "status": "status edge_response_status response_status status_code sc_status downstream_status "
    "response_code http_status code",
    "upstream_status": "upstream_status origin_response_status origin_status us",
    "bytes": "body_bytes_sent response_body_size response_body_bytes bytes size downstream_content_size "
    "resp_body_size response_bytes resp_bytes resp_size",
    "total_bytes": "bytes_sent edge_response_bytes sc_bytes response_size total_bytes",
    "cache_status": "upstream_cache_status cache_cache_status x_edge_result_type handling hitmiss "
    "varnish_handling varnish_hitmiss response_state fastly_info_state "
    f"{_sent('cache_status', 'cf_cache_status', 'x_cache', 'x_cache_status')} "
    f"{_sent('x_proxy_cache', 'x_fastcgi_cache', 'x_vercel_cache', 'cdn_cache', 'x_litespeed_cache')} "
    "status_details cache_hit cache_lookup haproxy_server cache_result cache cached ucs cs",
    "route": "hierarchy_code traffic_server_route hierarchy hier_code squid_hier_status",
    "peer": "next_hop upstream_addr upstream_address upstream_host",
    "duration": "event_duration:ns request_time rt duration_us:us duration_ms:ms time_taken "
    "time_elapsed req_time duration latency response_time elapsed ms:ms us:us d:us",
    "first_byte": "time_to_first_byte edge_time_to_first_byte_ms:ms turn_around_time_msec:ms time_firstbyte "
    "varnish_time_firstbyte ttfb timings_wait:ms first_byte",
    "transfer": "transfer_time_msec:ms",
    "upstream_time": "upstream_response_time urt ut upstream_time upstream_time_ms:ms "
    "origin_response_duration_ms:ms origin_response_time:ns origin_duration:ns app_time",
    "content_type": f"{_sent('content_type')} upstream_http_content_type mime_type",
    "content_length": f"{_response('content_length')} {_sent('content_len')}",
    "user_agent": f"{_request('user_agent')} client_request_user_agent user_agent_original user_agent ua "
    "agent",
    **{f"request_{header}": _request(header) for header in REQUEST_HEADERS},
    **{f"response_{header}": _response(header) for header in RESPONSE_HEADERS},
}


def squashed(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _ranked(names: str) -> dict[str, tuple[int, float | None]]:
    pairs = [name.partition(":")[::2] for name in names.split()]
    return {
        squashed(name): (rank, UNITS.get(unit)) for rank, (name, unit) in reversed(list(enumerate(pairs)))
    }


NAMES = {field: _ranked(names) for field, names in _NAMES.items()}  # by field and name: its rank and unit

# Names that only say what they are by their words, which are joined with underscores
_ANY_TIME = "time|duration|latency|elapsed|took|taken|ms|us|usec|millis|micros|seconds"
WORDS = {
    "client": r"(^|_)(client|remote|visitor|src|source|ip|addr)(_|$)",
    "url": r"(^|_)(url|uri|path|resource|target)(_|$)",
    "query": r"(^|_)(query|qs)(_|$)",
    "host": r"(^|_)(v?host|domain|site|authority)(_|$)",
    "status": r"status|code|(^|_)(st|sc|rc)$",
    "bytes": r"^(?!(.*_)?(req|request|in|read|received|recv|rx|headers?|cs|fill)(_|$)).*"
    r"(byte|size|length|(^|_)(len|sent|sz|b|out|tx)(_|$))",
    "cache_status": r"cache|(^|_)hit(_|$)",
    "first_byte": r"ttfb|first_?byte",
    "upstream_time": rf"^(?!.*(connect|header|dns|tls|tcp))(upstream|origin|backend)_(.*_)?({_ANY_TIME})$",
    "duration": rf"^(?!.*(connect|dns|tls|tcp|rtt|handshake|queue|ttl|timings))(.*_)?({_ANY_TIME}|dur)(_|$)",
    "user_agent": r"agent|browser",
}
# Fields that their values alone identify, under any name
BY_VALUE = ("time", "request", "method", "url", "status", "cache_status", "client")
# A field under such a name is about something else than the user's request or its response.
UNRELATED = re.compile(
    "header|upstream|origin|backend|beresp|refer|forward|cookie|param|geo|tls|ssl|label|kubernetes|agent"
    "|redirect|server|user|port(_|$)"
)
# With decimals, these are always in seconds.
IN_SECONDS = frozenset(
    {
        *("requesttime", "rt", "reqtime", "upstreamresponsetime", "urt", "ut", "apptime", "timetaken"),
        *("timetofirstbyte", "timefirstbyte", "varnishtimefirstbyte", "ttfb"),
    }
)
UNIT_WORDS = {
    1e3: re.compile(r"(^|_)(ms|m_?secs?|millis?|milli_?seconds)$"),
    1e6: re.compile(r"(^|_)(us|u_?secs?|micros?|micro_?seconds)$"),
    1e9: re.compile(r"(^|_)(ns|n_?secs?|nanos?|nano_?seconds)$"),
    1.0: re.compile(r"_(s|secs?|seconds)$"),
}

# mod_cache logs a phrase, often with no quotes. For a response that it may not store, it logs the reason.
APACHE_PHRASES = (
    "(?:conditional )?cache (?:hit|miss|invalidated)|Cache-Control: |Response status |Query string present"
    "|No Last-Modified|Expires header|Broken expires|Authorization required|Vary header contains|r->no_cache"
    "|s-maxage or max-age|HTTP HEAD request|contradiction: "
)
_TIME = rf"\[?(?:{CLF_TIME}|{ISO_TIME})\]?|[12]\d{{9}}(?:\d{{3}}){{0,3}}(?:[.,]\d+)?|\d{{9}}\.\d{{3}}"
_TIME += r"|1\.\d+e\+1[258]"
THOUSANDS = r"[1-9]\d{0,2}(?:[,.' \u202f]\d{3})+"
WHOLE_NUMBER = (
    rf"{THOUSANDS}|\+?\d{{1,18}}(?:[.,]0+|(?:[.,]\d{{1,18}})?[eE]\+?\d\d?)?"  # also as spreadsheets write it
)
_STATUS = r"[1-5]\d\d(?:[.,]0+)?|[1-5](?:[.,]\d+)?[eE]\+?0?2|0+|-1"
_SIZE = rf"{WHOLE_NUMBER}|-1"
_DURATION = r"[+-]?\d[\d.,]*(?:[eE][+-]?\d+)?(?:[ :,\d.-]*| ?[a-zµ\d.]*s)"
_METHOD = "GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|PURGE|BAN|PROPFIND"
_LOOKS = {
    "start": _TIME,
    "time": _TIME,
    "day": r"\d{4}-\d\d-\d\d",
    "time_of_day": r"\d\d:\d\d:\d\d(?:\.\d+)?",
    "client": r"\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?|(?=.*::|(?:.*?:){7})[\[\]0-9a-fA-F:.]++(?:%\w+)?",
    "method": f"(?i:{_METHOD})",
    "url": r"/.*|https?://.*",
    "request": rf"(?:{_METHOD}) \S.*",
    "scheme": "(?i:https?)",
    "version": r"(?i:HTTP/|h)?\d(?:\.\d)?",
    "host": r"(?:[\w-]++\.)+[A-Za-z][\w-]*+(?::\d++)?|[A-Za-z][\w-]*+:\d++",
    "status": _STATUS,
    "upstream_status": rf"(?:{_STATUS})(?:[, ].*)?",
    "bytes": _SIZE,
    "total_bytes": _SIZE,
    "content_length": _SIZE,
    "cache_status": r"(?i:(?:REFRESH|REMOTE_|ORIGINSHIELD)?HIT(?:MISS|PASS)?|MISS|BYPASS|EXPIRED|STALE"
    r"|UPDATING|REVALIDATED?|INVALIDATE|PASS|PIPE|SYNTH|DYNAMIC)(?: from .*|-[A-Z-]+|, .*)?"
    rf"|(?:(?:TCP|UDP|TAG|NONE|ERR)_[A-Z]|NONE:|{APACHE_PHRASES}).*|.*; ?(?:hit|fwd=).*",
    "route": r"[A-Z_]+",
    "user_agent": r"(?![\d.:, ]+$).*",
    **dict.fromkeys(DURATIONS, _DURATION),
}
LOOKS = {field: re.compile(pattern, re.ASCII | re.DOTALL) for field, pattern in _LOOKS.items()}

Codes = Mapping[str, str]  # from a value as logged, in lower case; "*" stands for any other

FLAGS: Codes = {"true": "HIT", "false": "MISS", "1": "HIT", "0": "MISS"}
# The fields whose values are translated, by name
CODES: dict[str, Codes] = {
    "statusdetails": {
        "response_from_cache": "HIT",
        "response_from_cache_validated": "REVALIDATED",
        "response_sent_by_backend": "MISS",
    },
    "cachelookup": {"true": "MISS"},  # Google leaves cacheHit out if it is false
    "haproxyserver": {
        "<cache>": "haproxy;hit",
        "<nosrv>": "SYNTH",
        "<stats>": "SYNTH",
        "*": "haproxy;fwd=miss",
    },
    "trafficserverroute": {"parent_hit": "PARENT"},  # it means only that a parent was reached
}


class Vendor(NamedTuple):
    """What is known of a log from the name of one of its fields."""

    cdn: str | None = None  # the one name for all its files, which overlap in time
    logs_start: bool = False
    duration_unit: float | None = None  # of whole numbers, or else seconds
    has_own_codes: bool = False  # its cache statuses show the software; a CDN's only look like nginx's


VENDORS = {
    **dict.fromkeys(("cachecachestatus", "edgeresponsestatus"), Vendor("Cloudflare")),
    "xedgeresulttype": Vendor("CloudFront"),
    "cliip": Vendor("Akamai"),
    **dict.fromkeys(
        ("fastlyserver", "responsestate", "fastlyinfostate"), Vendor("Fastly", True, UNITS["us"])
    ),
    "httprequestrequesturl": Vendor("Google Cloud CDN", logs_start=True),
    "downstreamstatus": Vendor(duration_unit=UNITS["ns"]),  # Traefik
    "responseflags": Vendor(duration_unit=UNITS["ms"]),  # Envoy
    "bytesread": Vendor(duration_unit=UNITS["s"]),  # Caddy
    "pullzone": Vendor("bunny.net"),
    **dict.fromkeys(
        ("handling", "hitmiss", "varnishhandling", "varnishhitmiss"),
        Vendor(logs_start=True, has_own_codes=True),
    ),
    **dict.fromkeys(
        ("upstreamcachestatus", "bodybytessent", "upstreamresponsetime", "hierarchycode"),
        Vendor(has_own_codes=True),
    ),
}

"""Parses a cache's own format string into literals and named fields.

The tables give each code a name from `fields.names`. A code that is in no table is a field that is not used.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from ....events import InputError
from ..fields.names import APACHE_PHRASES
from ..timestamps import CLF_TIME, ISO_TIME

MAX_FORMAT_CHARACTERS = 20_000

PHRASE = rf'(?:{APACHE_PHRASES})(?:(?! [\d.]++(?:$| [\d"-])| [\w-]++=| ")[^"\t]|(?<=status) \d{{3}})*+'
PHRASE += r"|(?:HIT|MISS|REVALIDATE|INVALIDATE|Hit|Miss|RefreshHit|Error) from \S++"
_DATE = re.compile(rf"\[?(?:{CLF_TIME}|{ISO_TIME})\]?")
# The fields that can hold spaces where nothing encloses them, by name
PATTERNS = {
    **dict.fromkeys(("time_local", "start_time"), _DATE),
    "request": re.compile(r"\S++ \S++(?: (?i:HTTP)/\S++)?"),
    "cache_status": re.compile(PHRASE),
    "full_url": re.compile(r"\S.*?(?<!\s)(?=\s++\S++\s++[A-Z_-]++/)"),  # as far as Squid's user and route
}
_HOST_BEFORE_PATH = re.compile(r"[^/\s]*+")


class Variable(NamedTuple):
    label: str  # as written
    name: str
    pattern: re.Pattern[str] | None


def _table(text: str) -> dict[str, str]:
    return dict(pair.rsplit("=", 1) for pair in text.split())


_APACHE = _table(
    "h=remote_addr a=client_ip t=start_time r=request m=method U=uri q=query H=server_protocol s=status "
    "b=body_bytes_sent B=body_bytes_sent O=bytes_sent D=duration_us v=server_name V=vhost U%q=request_uri "
    "^FB=ttfb_us {ms}T=duration_ms {us}T=duration_us {cache-status}e=cache_status "
    "{Varnish:handling}x=handling {Varnish:hitmiss}x=hitmiss {Varnish:time_firstbyte}x=first_byte_seconds"
)
_SQUID = _table(
    "ts=msec ts.%03tu=msec tl=time_local tg=time_local tS=start_time tr=duration_ms <tt=upstream_time_ms "
    ">a=remote_addr >A=remote_host rm=method >rm=method ru=url >ru=url rp=uri >rp=uri >rd=host "
    "rv=server_protocol >rv=server_protocol >Hs=status Hs=status <Hs=upstream_status <st=bytes_sent "
    "Ss=cache_result Sh=hierarchy_code <a=next_hop <A=next_hop mt=content_type"
)
_TRAFFIC_SERVER = _table(
    "cqtq=start_time cqtn=start_time cqts=start_time ttms=duration_ms chi=remote_addr crc=cache_result "
    "pssc=status sssc=upstream_status psql=bytes_sent pscl=body_bytes_sent cqhm=method cqtx=request "
    "cquuc=request_url cquc=url cqu=url pquc=url pqu=url cqpv=server_protocol phr=traffic_server_route "
    "shn=next_hop pqsn=next_hop psct=content_type stms=upstream_time_ms"
)
_HAPROXY = _table(
    "ci=remote_addr ci:%cp=client_endpoint tr=start_time t=start_time trg=start_time trl=start_time "
    "Ts=start_time Ts.%ms=start_time s=haproxy_server Ta=duration_ms Tt=duration_ms ST=status B=bytes_sent "
    "r=request HM=method HU=request_uri HP=uri HQ=query HV=server_protocol"
)


def _header(name: str, is_request: bool, is_origins: bool = False) -> str:
    return f"{'http' if is_request else 'upstream_http' if is_origins else 'sent_http'}_{name}"


def _nginx_name(match: re.Match[str]) -> str:
    name = match["code"].strip("{}")
    return "request_uri" if "$is_args" in name else name


def _apache_name(match: re.Match[str]) -> str:
    argument, code = match["argument"] or "", match["code"]
    if argument and code in "io":
        return _header(argument[1:-1], code == "i")
    if argument and code == "t":
        return "" if "frac" in argument else "end_time" if argument.startswith("{end:") else "start_time"
    return _APACHE.get(argument + code, _APACHE.get(code, "") if code == "a" else "")


def _squid_name(match: re.Match[str]) -> str:
    argument, code = match["argument"] or match["later"] or "", match["code"]
    if argument and code in (">h", ">ha", "<h"):
        return _header(argument[1:-1], code != "<h")
    return _SQUID.get(code, "")


def _traffic_server_name(match: re.Match[str]) -> str:
    if match["argument"] and match["code"] in ("cqh", "psh", "ssh"):
        return _header(match["argument"][1:-1], match["code"] == "cqh", match["code"] == "ssh")
    return _TRAFFIC_SERVER.get(match["code"], "")


def _haproxy_name(match: re.Match[str]) -> str:
    if header := re.fullmatch(r"\[(re[qs])\.f?hdr\(([\w-]+)\)\]", match["code"]):
        return _header(header[2], header[1] == "req")
    return _HAPROXY.get(match["code"], "")


class Dialect(NamedTuple):
    sign: str  # a pattern that only its strings have
    variable: str
    name_of: Callable[[re.Match[str]], str]


_ARGUMENT = r"(?P<argument>\{[^}]*\})?"
_DIALECTS = (
    Dialect(r"\$\{?[a-z]", r"\$(?P<code>uri\$is_args\$(?:args|query_string)|\{\w+\}|\w+)", _nginx_name),
    Dialect(r"%<(\{[^}]*\})?\w+>", rf"%<{_ARGUMENT}(?P<code>\w+)(?:\[[\d:-]*\])?>", _traffic_server_name),
    Dialect(r"%(ST|ci)\b", rf"%{_ARGUMENT}(?P<code>ci:%cp|Ts\.%ms|\[[^\]]*\]|[A-Za-z]+)", _haproxy_name),
    Dialect(
        r"%\d*>?(Hs|Ss|ru|rm)\b",
        rf"%[\"'\[#/]?-?[\d.]*{_ARGUMENT}(?:http::)?"
        r"(?P<code>ts\.%03tu|[<>]*[A-Za-z_]+(?:::[<>]*\w+)?)(?P<later>\{[^}]*\})?",
        _squid_name,
    ),
    Dialect("%", rf"%[<>]?(?:!?\d[\d,]*)?{_ARGUMENT}[<>]?(?P<code>U%q|\^\w\w|[A-Za-z])", _apache_name),
)
_QUOTED = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
_DIRECTIVE = re.compile(r"log_format\s+\S+\s+(?:escape=\w+\s+)?|LogFormat\s+|log-format\s+|(?=')")


def parse_format_string(text: str) -> tuple[list[str], list[Variable]]:
    """Returns the literals, and the variables between them. The text may be the whole directive."""
    if len(text) > MAX_FORMAT_CHARACTERS:
        raise InputError(f"the log format is longer than {MAX_FORMAT_CHARACTERS:,} characters")
    text = _without_directive(text.strip())
    dialect = next((each for each in _DIALECTS if re.search(each.sign, text)), _DIALECTS[0])
    literals: list[str] = []
    variables: list[Variable] = []
    position = 0
    for match in re.finditer(f"%%|{dialect.variable}", text):
        if match[0] == "%%":
            continue
        literal, name = text[position : match.start()].replace("%%", "%"), dialect.name_of(match)
        if variables and not literal:
            if "host" not in variables[-1].name.lower() and variables[-1].name != "server_name":
                raise InputError(f"nothing in the log format separates {variables[-1].label} from {match[0]}")
            variables[-1] = variables[-1]._replace(pattern=_HOST_BEFORE_PATH)
        literals.append(literal)
        variables.append(Variable(match[0], name, PATTERNS.get(name)))
        position = match.end()
    if not variables:
        raise InputError(
            f"the log format {text[:60]!r} has no variable such as $status or %s. Put it in single quotes, "
            "so that the shell leaves it alone"
        )
    return [*literals, text[position:].replace("%%", "%").rstrip()], variables


def _without_directive(text: str) -> str:
    if directive := _DIRECTIVE.match(text):
        parts = re.findall(_QUOTED, text[directive.end() :], re.DOTALL)
        text = "".join(map("".join, parts)) or text[directive.end() :]
    text = re.sub(r"^logformat\s+\S+\s+", "", text)
    text = re.sub(r"%\{\+Q\}(\w+)", r'"%\1"', text)  # HAProxy's flag for quotes
    text = re.sub(r"\{(begin:|end:)?sec\}t\.%\{(?:begin:|end:)?[mu]sec_frac\}t", r"{\1sec}t", text)
    return re.sub(r"""\\(["'\\t ])""", lambda match: "\t" if match[1] == "t" else match[1], text)

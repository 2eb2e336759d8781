"""The reader for lines whose fields are known by their positions, and the formats that are such."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial

from ..base import ParsedLine
from ..fields.binding import Overrides
from ..fields.layout import FieldLayout
from .base import ColumnLog
from .format_strings import parse_format_string
from .template import Template

MAX_TEMPLATES = 64  # a line that fits none is tried against all


class TemplateLog(ColumnLog):
    """Tries each template in turn. A subclass lists format strings, or else infers templates from lines."""

    format_strings: tuple[str, ...] = ()
    is_padded = True
    is_inferred = False
    has_own_codes = True

    def __init__(self, overrides: Overrides | None = None) -> None:
        super().__init__(overrides)
        self.templates: dict[FieldLayout, Template] = {}
        self.uses = Counter[FieldLayout]()
        for text in self.format_strings:
            self.add_format_string(text, self.is_padded)

    def add_format_string(self, text: str, is_padded: bool) -> None:
        literals, variables = parse_format_string(text)
        layout = FieldLayout([(each.label, each.name) for each in variables], self.overrides)
        self.add(Template(literals, [each.pattern for each in variables], is_padded, is_open=True), layout)

    def add(self, template: Template, layout: FieldLayout) -> None:
        if len(self.layouts) >= MAX_TEMPLATES:
            del self.templates[least_used := self.layouts.pop()], self.uses[least_used]
        self.layouts.append(layout)
        self.templates[layout] = template

    def infer(self, lines: list[str]) -> Iterable[tuple[Template, FieldLayout]]:
        """Templates for lines that fit none so far."""
        return ()

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        results: list[ParsedLine] = [None] * len(lines)
        left = list(lines)  # a line is blanked once it has been read
        for layout in self._layouts_for(left):
            entries = layout.entries(partial(self.templates[layout].rows, left), first_number)
            count = len(entries) if all(entries) else len(list(filter(None, entries)))
            self.uses[layout] += count
            if count == len(lines):
                return list(entries)
            for index, entry in enumerate(entries if count else ()):
                if entry is not None:
                    results[index], left[index] = entry, ""
            if not any(left):
                break
        if self.is_inferred:
            self.layouts.sort(key=self.uses.__getitem__, reverse=True)
        return results

    def _layouts_for(self, left: list[str]) -> Iterator[FieldLayout]:
        yield from list(self.layouts)
        for template, layout in self.infer(list(filter(None, left))):
            self.add(template, layout)
            yield layout


class GivenLog(TemplateLog):
    """In the format that the user gave."""

    title = "the given format"
    is_inferred = True

    def __init__(self, text: str, overrides: Overrides | None = None) -> None:
        super().__init__(overrides)
        for is_padded in (False, True):
            self.add_format_string(text, is_padded)


_SQUID = "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt"


class SquidLog(TemplateLog):
    title = "Squid"
    format_strings = (
        _SQUID,
        # Elastic's "extensive" format
        "%ts.%03tu %6tr %>a %>p %Ss/%03>Hs %<st %>st %<sh %>sh %<bs %rm %ru %rv %[un %Sh/%<a %<p %mt",
        # With a local time, or a URL that has spaces, or no content type
        *(
            "$time_local $duration_ms $remote_addr $cache_result/$status $bytes_sent $method $full_url "
            f"$user $hierarchy_code/$next_hop{end}"
            for end in (" $content_type", "")
        ),
    )


class TrafficServerLog(TemplateLog):
    """Its first format is Squid's, but with no padding, the request's start, and other hierarchy codes."""

    title = "Traffic Server"
    is_padded = False
    format_strings = (
        "%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<psql> %<cqhm> %<cquc> %<caun> %<phr>/%<shn> %<psct>",
        '%<chi> - %<caun> [%<cqtn>] "%<cqtx>" %<pssc> %<pscl> %<sssc> %<sscl> %<cqcl> %<pqcl> %<cqhl> '
        "%<pshl> %<pqhl> %<sshl> %<tts> %<phr> %<cfsc> %<pfsc> %<crc>",
    )
    _OWN = re.compile(
        r"\S+ \d+ \S+ (TCP|ERR)_\w+/.* (NONE|DIRECT|EMPTY|PARENT_HIT)/|.* (FIN|INTR) (TCP|ERR)_"
    )

    def detect(self, lines: list[str]) -> bool:
        has_own = any(map(self._OWN.match, lines[:100]))
        return has_own and not any("HIER_" in line for line in lines) and super().detect(lines)


class HaproxyLog(TemplateLog):
    title = "HAProxy"
    format_strings = tuple(
        f'%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc %ac %sq {captured}"%r"'
        for captured in ("", "{%hr} ", "{%hr} {%hs} ")
    )


class NginxProxyManagerLog(TemplateLog):
    title = "Nginx Proxy Manager"
    format_strings = (
        "[$time_local] $upstream_cache_status $upstream_status $status - $request_method $scheme $host "
        '"$request_uri" [Client $remote_addr] [Length $body_bytes_sent] [Gzip $gzip_ratio] [Sent-to $server] '
        '"$http_user_agent"',
    )


class BunnyLog(TemplateLog):
    title = "bunny.net"
    has_own_codes = False
    format_strings = (
        "$cache_status|$status|$timestamp|$bytes_sent|$pull_zone|$remote_addr|$referer|$url|$edge|"
        "$user_agent|$id",
    )

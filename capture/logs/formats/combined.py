"""The common and combined log formats, with whatever fields a site has added.

Each line has a time in brackets, a quoted request, a status and a size. The fields around those follow no
standard, so a template is inferred for each arrangement of them, and `added_fields` names its columns.
A file can thus change its format midway.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ..fields.layout import SAMPLE_ROWS, FieldLayout
from ..fields.names import LOOKS
from ..timestamps import CLF_TIME, ISO_TIME
from .added_fields import name_added_fields
from .format_strings import PATTERNS, PHRASE
from .template import Template
from .templated import MAX_TEMPLATES, TemplateLog

MAX_FIELDS = 200

_LINE = re.compile(
    rf'.{{0,1000}}?(?P<time_local>\[(?:{CLF_TIME}|{ISO_TIME})\])[^"]*+(?:"[^" ]*+"[^"]*+){{0,4}}?'
    r'(?P<request>"[^"\\]*+(?:\\.[^"\\]*+)*+")\s++(?:(?:[A-Za-z_]++|-(?=\s+\d{3}\s))\s++)?'
    r"(?P<status>\d{1,3}|-)\s++(?P<body_bytes_sent>\d{1,18}|-)(?!\S)",
    re.ASCII,
)
FIELD = re.compile(
    r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
    rf"|(?:[\w-]++=)?(?:{PHRASE})"
    r"|\[[^\]]{0,200}+\](?!\S)"
    r'|[^\s"]++(?:(?<=[=:])"[^"\\]*+(?:\\.[^"\\]*+)*+"|(?:(?<=[\d-],) | : )[\d-][^\s"]*+)*+',
    re.ASCII,
)
_KEY = re.compile(r'\[?([A-Za-z][\w-]*+)[=:](?!//)|["\[]([\w-]*(?i:cache)[\w-]*)[=:] ?')
_PHRASE_START = re.compile(r"(?:[\w-]++=)?(?:(?:conditional )?cache |\w+ from )|[^\d\"\[]*[a-z:] [\w-]")

Spans = list[tuple[int, int, str]]  # each field's start, end and name


class Shape(NamedTuple):
    names: tuple[str, ...]
    enclosures: tuple[str, ...]


class CombinedLog(TemplateLog):
    is_fallback = True
    is_inferred = True
    status_hint = (
        "Add $upstream_cache_status to nginx's log_format, %{Varnish:handling}x to varnishncsa -F, "
        "\"%{cache-status}e\" to Apache's LogFormat, or %Ss:%Sh to Squid's logformat. `cachetap log-format` "
        "prints a whole format."
    )

    def infer(self, lines: list[str]) -> Iterator[tuple[Template, FieldLayout]]:
        by_shape: defaultdict[Shape, list[tuple[str, Spans]]] = defaultdict(list)
        for line in lines:
            if len(by_shape) < MAX_TEMPLATES and (spans := _fields_of(line)):
                enclosures = tuple(line[end - 1] if line[end - 1] in '"]' else "" for _, end, _ in spans)
                by_shape[Shape(tuple(name for _, _, name in spans), enclosures)].append((line, spans))
        for group in sorted(by_shape.values(), key=len, reverse=True):
            yield self._template_for(group[:SAMPLE_ROWS])

    def _template_for(self, group: list[tuple[str, Spans]]) -> tuple[Template, FieldLayout]:
        line, spans = group[0]
        literals, patterns, columns, quoted, position = [], [], [], set(), 0
        for index, (start, end, name) in enumerate(spans):
            texts = [each[places[index][0] : places[index][1]] for each, places in group]
            key = None if name else _shared_key(texts)
            if line[start] in '"[' and line[end - 1] in '"]' and end - start > 1:
                quoted |= {index} if line[start] == '"' and not key else set()
                start, end = start + (key.end() if key else 1), end - 1
            elif key:
                is_quoted = line.startswith('"', start + key.end())
                start, end = start + key.end() + is_quoted, end - is_quoted
            name = key[1] or key[2] if key else name
            literals.append(line[position:start])
            patterns.append(PATTERNS["cache_status"] if any(map(_PHRASE_START.match, texts)) else None)
            columns.append((name or f"field{index + 1}", name))
            position = end
        template = Template([*literals, line[position:]], patterns, is_padded=True, is_open=False)
        return template, FieldLayout(columns, self.overrides, partial(name_added_fields, quoted))


def _fields_of(line: str) -> Spans | None:
    match = _LINE.match(line)
    if match is None:
        return None
    spans: Spans = []
    position = 0
    for name in _LINE.groupindex:
        spans += [(*each.span(), "") for each in FIELD.finditer(line, position, match.start(name))]
        spans.append((*match.span(name), name))
        position = match.end(name)
    spans += [(*each.span(), "") for each in FIELD.finditer(line, position)]
    return spans if len(spans) <= MAX_FIELDS else None


def _shared_key(texts: list[str]) -> re.Match[str] | None:
    first = texts[0].strip('"')
    key = _KEY.match(texts[0])
    if key is None or LOOKS["cache_status"].fullmatch(first) or LOOKS["client"].fullmatch(first):
        return None
    return key if sum(text.startswith(key[0]) for text in texts) * 2 > len(texts) else None

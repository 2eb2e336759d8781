# cython: wraparound=False
"""Reads a request from its CGI variables (RFC 3875), in the encoding of FastCGI, uwsgi or SCGI.

`HTTP_*` variables fill the same record as HTTP headers do. A few others give the method and the URL. The rest
are skipped in place, because applications are often configured with secrets in them.
"""

import re
from typing import Any
from urllib.parse import quote

from ..http.header_parser import (
    REQUEST_HEADER_PARSER,
    add_value,
    declared_length,
    find_name,
    header_value,
    name_table,
)
from ..http.message import Message
from .signatures import FASTCGI, UWSGI

NAMES = (
    "request_method", "request_uri", "content_length", "request_scheme", "uwsgi_scheme", "https", "http_host",
    "document_uri", "script_name", "path_info", "query_string", "server_name", "server_addr", "server_port",
)  # fmt: skip
METHOD, URI, LENGTH, SCHEME, UWSGI_SCHEME, HTTPS, HOST = range(7)
DOCUMENT_URI, SCRIPT_NAME, PATH_INFO, QUERY, SERVER_NAME, SERVER_ADDR, SERVER_PORT, FIRST_HEADER = range(
    7, 15
)

METHOD_NAME = re.compile(r"[A-Za-z][\w-]{0,31}", re.ASCII)
HOST_NAME = re.compile(r"[A-Za-z0-9:][\w.:-]{0,252}", re.ASCII)  # not nginx's "_", a wildcard or a pattern
PORT = re.compile(r"[0-9]{1,5}")
PATH_CHARACTERS = "/!$&'()*+,;=:@"  # that need no percent-encoding (RFC 3986)


class VariableParser:
    """Parses one block of variables at a time. One instance serves all connections."""

    def __init__(self) -> None:
        self.header_parser = REQUEST_HEADER_PARSER
        names = []
        for name, slot, is_presence_only in self.header_parser.names:
            if name == "host":
                self.host_slot = slot
            else:
                names.append(("http_" + name.replace("-", "_"), FIRST_HEADER + slot, is_presence_only))
        for slot, name in enumerate(NAMES):
            names.append((name, slot, False))
        self.buckets = name_table(names)
        # Where each of `NAMES` has its value in the block. Most are not needed, so they are decoded late.
        self.starts = [0 for _ in NAMES]
        self.ends = [0 for _ in NAMES]
        self.block = b""
        self.values: list[Any] = []

    def read(self, request: Message, block: bytes) -> None:
        """Fill in a request whose `version` names the encoding. Without a URL, it gets no method either."""
        self.block = block
        self.values = self.header_parser.blank[:]
        for slot in range(FIRST_HEADER):
            self.starts[slot] = 0
            self.ends[slot] = 0
        if request.version == FASTCGI:
            stop = self._read_fastcgi(block)
        elif request.version == UWSGI:
            stop = self._read_uwsgi(block)
        else:
            stop = self._read_scgi(block)
        if stop != len(block):
            request.is_truncated = True
        self._fill(request)
        self.block = b""

    def _read_fastcgi(self, block: bytes) -> int:
        """Read pairs of name length, value length, name and value. Returns the end of the last whole one."""
        at = 0
        end = len(block)
        while at < end:
            second = at + (4 if block[at] & 0x80 else 1)
            if second >= end:
                break
            name = second + (4 if block[second] & 0x80 else 1)
            if name > end:
                break
            value = name + fastcgi_length(block, at)
            stop = value + fastcgi_length(block, second)
            if stop > end:
                break
            self._add(block, name, value, value, stop)
            at = stop
        return at

    def _read_uwsgi(self, block: bytes) -> int:
        """Read names and values that each follow a 16-bit little-endian length."""
        at = 0
        end = len(block)
        while at + 2 <= end:
            name_end = at + 2 + block[at] + 256 * block[at + 1]
            if name_end + 2 > end:
                break
            stop = name_end + 2 + block[name_end] + 256 * block[name_end + 1]
            if stop > end:
                break
            self._add(block, at + 2, name_end, name_end + 2, stop)
            at = stop
        return at

    def _read_scgi(self, block: bytes) -> int:
        """Read names and values that each end with a NUL."""
        at = 0
        name_end = -1
        for index in range(len(block)):
            if block[index] != 0:
                continue
            if name_end < at:
                name_end = index
            else:
                self._add(block, at, name_end, name_end + 1, index)
                at = index + 1
        return at

    def _add(self, block: bytes, at: int, name_end: int, value: int, end: int) -> None:
        if at == name_end or value == end:  # in CGI, an empty variable is the same as an unset one
            return
        known = find_name(self.buckets, block, at, name_end)
        if known is None:
            return
        if known.slot < FIRST_HEADER:
            self.starts[known.slot] = value
            self.ends[known.slot] = end
        elif known.is_presence_only:
            self.header_parser.add_presence(self.values, known.slot - FIRST_HEADER, block, value, end)
        else:
            add_value(self.values, known.slot - FIRST_HEADER, header_value(block, value, end))

    def _fill(self, request: Message) -> None:
        # A variable that is missing from a truncated block may have been sent, so nothing replaces it.
        target = self._text(URI) if self.ends[URI] or request.is_truncated else self._rebuilt_target()
        length = declared_length(self._text(LENGTH)) if self.ends[LENGTH] else -1
        if self._equals(METHOD, b"GET"):
            method = "GET"
        elif self.ends[METHOD] or request.is_truncated:
            method = self._text(METHOD)
        else:
            method = "POST" if length > 0 else "GET"
        if not target or not (method == "GET" or METHOD_NAME.fullmatch(method)):
            return
        request.method = method
        request.target = target
        if (
            self._equals(SCHEME, b"https")
            or self._equals(UWSGI_SCHEME, b"https")
            or self._equals(HTTPS, b"on")
        ):
            request.scheme = "https"
        else:
            request.scheme = "http"
        if self.ends[HOST]:
            self.values[self.host_slot] = header_value(self.block, self.starts[HOST], self.ends[HOST])
        elif not request.is_truncated:
            self.values[self.host_slot] = self._server_authority()
        self.header_parser.fill(request, self.values, len(self.block) & 63)
        if self.ends[LENGTH]:
            request.chunked = False  # the web server has decoded the chunks
            request.length = length

    def _rebuilt_target(self) -> str:
        """The target without REQUEST_URI, which is a convention and not part of CGI."""
        path = self._raw(DOCUMENT_URI)
        if not path:
            script, rest = self._raw(SCRIPT_NAME), self._raw(PATH_INFO)
            # Many configurations put the whole path in PATH_INFO.
            path = rest if (rest + b"/").startswith(script + b"/") else script + rest
        query = self._text(QUERY)
        return quote(path, PATH_CHARACTERS) + ("?" + query if path and query else "")

    def _server_authority(self) -> str | None:
        """The web server's own name or address, for a request without Host."""
        port = self._text(SERVER_PORT)
        for name in (self._text(SERVER_NAME), self._text(SERVER_ADDR)):
            if HOST_NAME.fullmatch(name):
                return (f"[{name}]" if ":" in name else name) + (f":{port}" if PORT.fullmatch(port) else "")
        return None

    def _raw(self, slot: int) -> bytes:
        return self.block[self.starts[slot] : self.ends[slot]]

    def _text(self, slot: int) -> str:
        return self.block[self.starts[slot] : self.ends[slot]].decode("utf-8", "backslashreplace")

    def _equals(self, slot: int, value: bytes) -> bool:
        start = self.starts[slot]
        end = self.ends[slot]
        return end - start == len(value) and self.block.startswith(value, start, end)


def fastcgi_length(block: bytes, at: int) -> int:
    """A length takes one byte, or four if its top bit is set."""
    first = block[at]
    if first < 0x80:
        return first
    return (first & 0x7F) << 24 | block[at + 1] << 16 | block[at + 2] << 8 | block[at + 3]


VARIABLE_PARSER = VariableParser()

"""Patterns for HTTP/1 start lines and chunk lines (RFC 9112), as lenient as real servers."""

import re

METHODS = b"GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH|PURGE|PROPFIND"

# For use where a message is known to start
REQUEST_LINE = re.compile(rb"([A-Za-z][\w-]{0,31}) +(\S(?:.*\S)?) +HTTP/(1\.\d|0\.9)\s*\Z")
SIMPLE_REQUEST = re.compile(rb"GET (/\S*)[\r\n]*\n\Z")  # HTTP/0.9
TRUNCATED_REQUEST_LINE = re.compile(rb"(%s) +(\S+) (?:H|HT|HTT|HTTP|HTTP/|HTTP/1|HTTP/1\.)?\Z" % METHODS)
STATUS_LINE = re.compile(rb"HTTP/(1\.\d|0\.9) +([1-9]\d\d)(?:\s|\Z)", re.IGNORECASE)
CHUNK_LINE = re.compile(rb"\s*([0-9A-Fa-f]{1,14})[ \t]*(?:;.*)?\r?\n\Z")
BLANK_LINE = re.compile(rb"\n\r?\n")

# At the start of any segment: a complete request line, or one that continues in the next segment
REQUEST_START = re.compile(
    rb"[A-Z][A-Z_-]{1,31} [^\0\n]{1,16384} HTTP/1\.\d\r?\n|(?:%s) (?:[/*]|[\w.-]+:)[^\0\n]*\Z" % METHODS
)
RESPONSE_START = re.compile(rb"HTTP/1\.\d [1-9]\d\d[ \r\n]")

# Inside a segment, where only a known method shows where the previous body ends
REQUEST_INSIDE = re.compile(rb"(?:%s) \S{1,16384} HTTP/1\.\d\r?\n" % METHODS)

# The start of the HTTP/2 client preface (RFC 9113), which no HTTP/1 server accepts
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n"

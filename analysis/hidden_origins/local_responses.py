"""Recognises responses that a web server makes itself, so that they are neither hits nor misses.

A file's ETag and a built-in error page show which software made a response, but not on which machine: a cache
replays both from its store. The caller must know that no origin behind this cache could have made them.
"""

import re

from ...events import Transaction
from ..http.cacheability import has_explicit_lifetime
from ..http.headers import http_time
from ..http.software import server_named_in

BUILT_IN_PAGE_STATUSES = (301, 302, 303, 307, 308, 404, 410)
MAX_BUILT_IN_PAGE_BYTES = 700  # nginx pads its pages to about 550 for some browsers

# Each has the file's size and modification time in hex. The number is that time's units in a second.
_FILE_ETAGS = {
    "nginx": (re.compile(r'(?:W/)?"([0-9a-f]{1,16})-[0-9a-f]{1,16}"'), 1),
    "apache": (re.compile(r'(?:W/)?"(?:[0-9a-f]{1,16}-){1,2}([0-9a-f]{1,16})(?:-gzip|-br)?"'), 1_000_000),
}


def is_redirect_to_https(transaction: Transaction) -> bool:
    """Whether the response redirects the client to the same path over HTTPS."""
    response, path = transaction.response, transaction.path
    if response is None or response.location is None or path is None:
        return False
    scheme, _, rest = response.location.partition("://")
    is_same_path = "/" + rest.partition("/")[2] == path
    return transaction.status in (301, 302, 307, 308) and scheme == "https" and is_same_path


def web_server_of(transaction: Transaction) -> str | None:
    """The software that the response's Server header names, if it is Apache, nginx or a fork of nginx."""
    software = server_named_in(transaction)
    return software if software in _FILE_ETAGS else None


def is_file_of(software: str, transaction: Transaction) -> bool:
    """Whether the response has the ETag that this web server gives a file."""
    response = transaction.response
    if response is None or response.etag is None:
        return False
    pattern, units = _FILE_ETAGS[software]
    match = pattern.fullmatch(response.etag)
    return match is not None and int(match[1], 16) // units == http_time(response.last_modified)


def is_built_in_page(transaction: Transaction) -> bool:
    """Whether the response looks like a web server's own redirect or error page."""
    response = transaction.response
    return (
        transaction.status in BUILT_IN_PAGE_STATUSES
        and response is not None
        and (response.content_type or "").startswith("text/html")
        and 0 < (transaction.content_length or 0) <= MAX_BUILT_IN_PAGE_BYTES
        and not has_explicit_lifetime(response)
    )


def is_from_application(request: Transaction, fetch: Transaction) -> bool:
    """Whether nginx or Apache fetched the response from an origin whose files would not pass for its own."""
    software = web_server_of(request)
    return software is not None and web_server_of(fetch) != software and not is_file_of(software, fetch)

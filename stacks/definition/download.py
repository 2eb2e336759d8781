"""Fetches a stack file by HTTPS."""

import time
from urllib.parse import quote_from_bytes, urljoin, urlsplit

from ...components.support.http_client import (
    URL_PUNCTUATION,
    Connection,
    RequestFailed,
    TimedOut,
    Url,
    proxy_from_environment,
)
from ...events import InputError

TIMEOUT_SECONDS = 15.0  # for the whole download, redirects included
MAX_REDIRECTS = 10
REDIRECT_STATUSES = (301, 302, 303, 307, 308)


def redact_url(url: str) -> str:
    """The URL without its query, user name and password, any of which may be a secret."""
    scheme, _, rest = url.partition("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def download(url: str, max_bytes: int) -> bytes:
    """Returns the file, or its first `max_bytes` + 1 bytes, so that the caller can tell it is too large."""
    try:
        return _follow_redirects(url, max_bytes + 1)
    except TimedOut:
        reason = f"timed out after {TIMEOUT_SECONDS:g} s"
    except RequestFailed as error:
        reason = str(error)
    except (ValueError, InputError):
        reason = "the URL is malformed"
    raise InputError(f"cannot fetch {redact_url(url)}: {reason}")


def _follow_redirects(location: str, max_bytes: int) -> bytes:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    for redirects in range(MAX_REDIRECTS + 1):
        parts = urlsplit(location)
        if redirects and parts.scheme != "https":
            raise RequestFailed("it redirects to an address that is not HTTPS")
        if parts.scheme != "https" or parts.username is not None:
            raise RequestFailed("only https:// URLs with no user name are fetched")
        url = Url(location, "a stack file")
        with Connection(deadline - time.monotonic()) as connection:
            response = connection.request(url, proxy=proxy_from_environment(url))
            if response.status < 300:
                return connection.read_body(max_bytes)  # raises if truncated: half a stack file may be valid
        target = next((value for name, value in response.headers if name == b"location"), None)
        if response.status not in REDIRECT_STATUSES or target is None:
            raise RequestFailed(f"the server answered {response.status}")
        location = urljoin(location, quote_from_bytes(target, URL_PUNCTUATION + "#"))
    raise RequestFailed(f"it redirects more than {MAX_REDIRECTS} times")

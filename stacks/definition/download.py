"""Fetches a stack file by HTTPS."""

import http.client
import time
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import urlsplit

from ...events import InputError

TIMEOUT_SECONDS = 15.0


class HttpsRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any) -> urllib.request.Request | None:
        if not arguments[-1].lower().startswith("https://"):
            raise ValueError("it redirects to an address that is not HTTPS")
        return super().redirect_request(*arguments)


def shown(url: str) -> str:
    """A query or a password may be a secret."""
    scheme, _, rest = url.partition("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def download(url: str, max_bytes: int) -> bytes:
    """Stops reading once there are more than `max_bytes`."""
    data, deadline = b"", time.monotonic() + TIMEOUT_SECONDS
    try:
        if urlsplit(url).scheme != "https" or urlsplit(url).username is not None:
            raise ValueError("only https:// URLs with no user name are fetched")
        with urllib.request.build_opener(HttpsRedirects).open(url, timeout=TIMEOUT_SECONDS) as response:
            while len(data) <= max_bytes and (more := response.read1(max_bytes)):
                data += more
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
            if len(data) <= max_bytes and response.length:  # half a stack file may be a valid one
                raise ValueError("the download was cut short")
    except urllib.error.HTTPError as error:
        raise InputError(f"cannot fetch {shown(url)}: the server answered {error.code}") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = "the URL is malformed" if isinstance(error, http.client.InvalidURL) else error
        raise InputError(f"cannot fetch {shown(url)}: {getattr(reason, 'reason', reason)}") from None
    return data

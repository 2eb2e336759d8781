"""An origin with a directory for each fault, and personal pages that no advice may get shared.

Every response says in X-Lab-Content what it is and for whom it was made. The headers in `fixes.json`, beside
the log, replace those of the URLs that they name, as if an operator had followed the advice.
"""

import json
import re
import sys
import time
import zlib
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import parse_qsl

from . import origin

_LONG = {"Cache-Control": "max-age=600"}
HEADERS = {
    "page": _LONG,
    "item": _LONG,
    "static": _LONG,
    "large": _LONG,
    "tracked": _LONG | {"Set-Cookie": "visit=USER"},
    "by-agent": _LONG | {"Vary": "User-Agent"},
    "by-cookie": _LONG | {"Vary": "Cookie"},
    "closed": {"Cache-Control": "private"},
    "session": {"Cache-Control": "no-store, no-cache, must-revalidate", "Set-Cookie": "visit=USER"},
    "bare": {},
    "brief": {"Cache-Control": "max-age=1"},
    "unvalidated": {"Cache-Control": "max-age=1"},
    "swr": {"Cache-Control": "max-age=1, stale-while-revalidate=60"},
    "missing": {},
    "moved": {"Location": "/page/0"},
    "account": {"Cache-Control": "private, max-age=600"},
    "api": {"Cache-Control": "private, max-age=600"},
    "careless-api": {"Cache-Control": "public, max-age=600"},
}
PERSONAL = ("account", "api", "careless-api")
_STATUSES = {"missing": 404, "moved": 301}
_SIZES = {"large": 600_000, "static": 20_000, "brief": 20_000, "unvalidated": 20_000}
_TYPES = {"css": "text/css", "js": "text/javascript", "png": "image/png", "zip": "application/zip"}
MEANINGFUL_PARAMETERS = ("id", "colour", "size")


def content_of(target, headers):
    """What a request must get, whatever the cache does."""
    path, _, query = target.partition("?")
    parameters = sorted(each for each in parse_qsl(query) if each[0] in MEANINGFUL_PARAMETERS)
    user = headers.get("Authorization") or headers.get("Cookie") if path.split("/")[1] in PERSONAL else None
    return f"{path} {parameters} for {user or 'everybody'}"


class Handler(origin.Handler):
    def _response(self, document, modified):
        directory, content = self.path.partition("?")[0].split("/")[1], content_of(self.path, self.headers)
        user = self.headers.get("X-Lab-User", "")
        headers = {name: value.replace("USER", user) for name, value in HEADERS.get(directory, {}).items()}
        status, size = _STATUSES.get(directory, 200), _SIZES.get(directory, 3000)
        body = (content.encode() * (size // len(content) + 1))[:size]  # of equal length for all users
        headers["X-Lab-Content"] = content
        headers["Content-Type"] = _TYPES.get(self.path.rpartition(".")[2], "text/html")
        if directory in ("static", "large", "brief", "swr", "tracked"):
            headers["ETag"] = f'"{zlib.crc32(body):x}"'
        headers = self._with_fixes(headers, status, body)
        if headers.get("ETag", "none") in self.headers.get("If-None-Match", ""):
            return 304, headers, b""
        if match := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            first, last = int(match[1]), min(int(match[2]), size - 1)
            return 206, headers | {"Content-Range": f"bytes {first}-{last}/{size}"}, body[first : last + 1]
        return status, headers, body

    def _with_fixes(self, headers, status, body):
        path = Path(sys.argv[1]).with_name("fixes.json")
        for fix in json.loads(path.read_text()) if path.exists() else ():
            names = [self.path, self.path.partition("?")[0]]
            is_named = any(
                fnmatchcase(name, url) or str(status) in url.split() for url in fix["urls"] for name in names
            )
            if is_named or not fix["urls"]:
                lines = fix["text"].replace("HASH", f"{zlib.crc32(body):x}").split("\n")
                headers = headers | dict(line.split(": ", 1) for line in lines)
                if "no Set-Cookie" in fix["where"]:
                    headers.pop("Set-Cookie", None)
        return headers

    def _send(self, status, headers, body, chunked):
        self.send_response(status)
        for name, value in (headers | ({} if status == 304 else {"Content-Length": len(body)})).items():
            self.send_header(name, value)
        self.end_headers()
        time.sleep(len(body) / 50e6)
        self.wfile.write(body)


if __name__ == "__main__":
    origin.Handler = Handler
    origin.main(*sys.argv[1:])

"""Digests tell bodies and users apart however the bytes arrive, and are never printed."""

import json
import subprocess

import pytest

from cachetap.capture.http.digests import DigestKey
from cachetap.components.event_fields import Field
from cachetap.components.sinks.json_records import record_of
from cachetap.events import Hop, InputError, Transaction
from tests.capture.running import extract
from tests.cli.running import COMMAND, SAMPLE, output_of
from tests.packets import Connection, chunked, request, response

BODY = bytes(range(256)) * 20


def transaction(message, sent=None, **delivery):
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, sent or request())
    tcp.server.send(3.0, message, **delivery)
    return extract(tcp.close(9.0).frames).only


def test_a_body_has_one_digest_in_any_framing():
    in_chunks = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunked(BODY[:7], BODY[7:])
    digests = {
        transaction(response(body=BODY)).body_digest,
        transaction(response(body=BODY, date="x"), mss=13).body_digest,
        transaction(in_chunks, mss=100).body_digest,
        transaction(b"HTTP/1.0 200 OK\r\n\r\n" + BODY).body_digest,
    }
    assert len(digests) == 1
    assert transaction(response(body=BODY[:-1] + b"x")).body_digest not in {*digests, None}


def test_a_body_with_a_hole_has_none():
    message, tcp = response(body=BODY), Connection().open(1.0)
    tcp.client.send(2.0, request())
    tcp.server.send(3.0, message[:1000])
    tcp.server.send(3.1, message[1000:2000], lost=True)
    tcp.server.send(3.2, message[2000:])
    found = extract(tcp.close(9.0).frames).only
    assert (found.complete, found.body_digest) == (True, None)


@pytest.mark.parametrize(
    ("etag", "content_type", "has_digest"),
    [('"a"', "image/png", False), ('W/"a"', "image/png", True), ('"a"', "text/html", True)],
)
def test_only_a_files_strong_etag_is_trusted(etag, content_type, has_digest):
    found = transaction(response(body=BODY, etag=etag, content_type=content_type))
    assert (found.body_digest is not None) == has_digest


def test_credentials_identify_a_user_and_else_cookies_do():
    def user(**headers):
        return transaction(response(), request(**headers)).user_digest

    assert user() is None
    assert user(cookie="a") == user(cookie="a") != user(cookie="b")
    assert (
        user(cookie="a", authorization="x") == user(authorization="x", cookie="b") != user(authorization="y")
    )


def test_each_run_has_its_own_key():
    assert DigestKey().user_digest(b"a", None) != DigestKey().user_digest(b"a", None)


def test_no_output_has_one():
    for arguments in (["extract"], ["trace"], ["trace", "--csv"], ["report", "--json"]):
        here = output_of(*arguments, SAMPLE)
        assert subprocess.run(
            [*COMMAND, *arguments, SAMPLE], capture_output=True, text=True
        ).stdout == here.replace("\r", "")
        assert "body_digest" not in here
    found = transaction(response(body=BODY), request(cookie="a"))
    printed = record_of(Hop(found, "server"))["transaction"]
    assert (printed.body_digest, printed.user_digest) == (None, None)
    with pytest.raises(InputError, match="no field"):
        Field(Transaction, "user_digest")


def test_workers_share_the_key():
    def findings(*options):
        return json.loads(output_of("report", "--json", *options, SAMPLE))["findings"]

    assert findings("--workers", 2) == findings() != []

"""What access logs say of origins, and of requests that were given up."""

import json

import pytest

from ..running import output_of, records_of


def read(tmp_path, lines, *fields):
    (tmp_path / "access.log").write_text("\n".join(lines) + "\n")
    found = [tuple(each[name] for name in fields) for each in records_of("trace", tmp_path / "access.log")]
    (tmp_path / "trace").write_text(output_of("trace", "--csv", tmp_path / "access.log"))
    assert [tuple(each[name] for name in fields) for each in records_of("trace", tmp_path / "trace")] == found
    return found


@pytest.mark.parametrize("is_json", [True, False])
def test_nginx_gives_its_last_attempt(tmp_path, is_json):
    rows = [
        (200, "MISS", "10.0.0.7:80, 10.0.0.8:80", "502, 200"),
        (200, "HIT", "-", "-"),
        (499, "MISS", "10.0.0.7:80", "-"),
    ]
    lines = []
    for second, (status, result, address, upstream_status) in enumerate(rows):
        added = {
            "upstream_cache_status": result,
            "upstream_addr": address,
            "upstream_status": upstream_status,
        }
        usual = {"msec": 1700000000.5 + second, "remote_addr": "10.0.0.1", "request": "GET /a HTTP/1.1"}
        lines.append(
            json.dumps(usual | {"status": status, "body_bytes_sent": 5} | added)
            if is_json
            else f'10.0.0.1 - - [14/Nov/2023:22:13:2{second} +0000] "GET /a HTTP/1.1" {status} 5 "-" "curl" '
            + " ".join(f'{name}="{value}"' for name, value in added.items())
        )
    assert read(tmp_path, lines, "log_origin", "log_origin_status", "closed_by") == [
        ("10.0.0.8:80", 200, None),
        (None, None, None),
        ("10.0.0.7:80", None, "client"),
    ]


def test_squid_gives_its_peer_and_who_gave_up(tmp_path):
    rows = [
        ("TCP_MISS_ABORTED/000", "HIER_DIRECT/10.0.0.7"),
        ("TCP_MISS_TIMEDOUT/000", "HIER_DIRECT/10.0.0.8"),
        ("TCP_HIT_ABORTED/200", "HIER_NONE/-"),
    ]
    lines = [
        f"170000000{second}.000    100 10.0.0.1 {result} 0 GET http://example.org/a - {route} -"
        for second, (result, route) in enumerate(rows)
    ]
    assert read(tmp_path, lines, "log_origin", "closed_by") == [
        ("10.0.0.7", "client"),
        ("10.0.0.8", "server"),
        (None, None),
    ]


@pytest.mark.parametrize("field", ["{}", 'ua="{}"'])
def test_an_upstream_address_is_known_by_its_values(tmp_path, field):
    lines = [
        f'10.0.0.1 - - [14/Nov/2023:22:13:2{second} +0000] "GET /a HTTP/1.1" 200 5 "-" "curl" MISS '
        + field.format("10.0.0.7:80")
        for second in range(4)
    ]
    assert read(tmp_path, lines, "log_origin") == [("10.0.0.7:80",)] * 4

"""Proxy-Authorization is for the proxy alone: from packets to findings, it makes nothing private."""

import json

import pytest

from tests.cli.running import output_of, records_of
from tests.packets import Connection, merge, pcap, request, response


@pytest.mark.parametrize(("header", "is_private"), [("proxy_authorization", False), ("authorization", True)])
def test_ten_users_with_credentials_share_one_response(tmp_path, header, is_private):
    credentials = {header: "Basic SECRET"}
    answer = {"body": b"x" * 100, "cache_control": "max-age=600", "etag": '"1"'}
    origin = Connection("10.0.0.2", "10.0.1.1").open(1.0)
    origin.client.send(2.01, request("/a", via="1.1 proxy", **credentials))  # as to a parent proxy
    origin.server.send(2.1, response(**answer))
    frames = [origin.frames]
    for number in range(10):
        user = Connection(f"10.0.2.{number + 1}", "10.0.0.2", server_port=3128).open(1.9 + number)
        user.client.send(2 + number, request("http://example.org/a", **credentials))
        user.server.send(2.001 + number + 0.11 * (number == 0), response(via="1.1 proxy", **answer))
        frames.append(user.frames)
    path = tmp_path / "proxy.pcap"
    path.write_bytes(pcap(merge(*frames)))

    records = records_of("trace", path)
    assert [record["outcome"] for record in records] == ["miss"] + ["hit"] * 9
    assert {record["request"].get("authorization", False) for record in records} == {is_private}
    findings = json.loads(output_of("report", "--json", path))["findings"]
    assert ("private_shared" in [finding["kind"] for finding in findings]) == is_private
    if not is_private:
        study = json.loads(output_of("whatif", "size", "--policy", "lru", "--size", 10**6, "--json", path))
        assert study["results"][0]["hit_ratio"] == 0.9

"""What cannot be decoded must never make a miss look like a hit."""

import json

import pytest

from tests.capture.wrapping import fragments, with_data, wrapped
from tests.cli.running import output_of, records_of
from tests.packets import Connection, merge, pcapng, request, response

FATES = {
    "skipped.unknown_link_type": lambda frames: [with_data(each, each.data, 147) for each in frames],
    "skipped.incomplete_fragment": lambda frames: [fragments(each, 16, each.data[19])[0] for each in frames],
    "skipped.headers_cut_off": lambda frames: [
        each._replace(data=each.data[:70]) for each in wrapped(frames, "vxlan")
    ],
}


def capture(folder, fate):
    """A miss, a miss whose fetch meets this fate, and a slow hit."""
    user, fetches = Connection("10.0.0.1", "10.0.0.2", server_port=3128).open(1.0), []
    for time, path in [(2, "/a"), (4, "/b"), (6, "/a")]:
        user.client.send(time, request(f"http://example.org{path}"))
        user.server.send(time + 0.11, response(body=b"x" * 100, via="1.1 proxy"))
        origin = Connection("10.0.0.2", "10.0.1.1", client_port=50000 + time).open(time + 0.01)
        origin.client.send(time + 0.01, request(path))
        origin.server.send(time + 0.1, response(body=b"x" * 100))
        fetches.append(origin.frames)
    (folder / "capture").write_bytes(pcapng(merge(user.frames, fetches[0], fate(fetches[1]))))
    return folder / "capture"


@pytest.mark.parametrize("counter", FATES)
def test_a_fetch_that_cannot_be_decoded_makes_its_request_unknown(tmp_path, counter):
    path = capture(tmp_path, FATES[counter])
    assert [each["outcome"] for each in records_of("trace", path)] == ["miss", "unknown", "hit"]
    report = json.loads(output_of("report", "--json", path))
    assert report["capture"]["left_out"][counter] >= 4
    assert report["unknown_reasons"] == {"packets could not be decoded": 1}
    assert any("147 (USER0)" in each for each in report["notices"]) == ("link_type" in counter)

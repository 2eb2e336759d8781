"""Connections generated with h2, some after a PROXY header, then resegmented, reordered or made lossy."""

from hypothesis import given
from hypothesis import strategies as st

from tests.capture.http2.frames import generate
from tests.capture.openings import PROXY_V1, proxy_v2
from tests.capture.running import extract, seeded
from tests.packets import Connection, truncated

randoms = st.randoms(use_true_random=True)  # seeded by Hypothesis


def script(random, sizes):
    steps, truth = generate(random)
    header = random.choice([b"", PROXY_V1, proxy_v2(tlvs=b"\x04\0\x03abc")])
    steps[0] = ">", header + steps[0][1]
    tcp = Connection().open(1.0)
    for number, (arrow, data) in enumerate(steps, 1):
        while data:
            size = random.choice(sizes)
            (tcp.client if arrow == ">" else tcp.server).send(1.0 + number / 1000, data[:size])
            data = data[size:]
    return truth, "192.0.2.7" if header else None, tcp.close(2.0).frames


@seeded(30)
@given(randoms)
def test_streams_agree_with_h2_for_any_segmentation(random):
    truth, proxied_client, frames = script(random, [1, 2, 7, 40, 1460])
    found = extract(frames, in_one_block=True)
    assert truth == {
        t.target: (t.method, t.status, t.response.etag, t.request_bytes, t.response_bytes)
        for t in found.transactions
    }
    assert [(t.complete, t.proxied_client) for t in found.transactions] == [(True, proxied_client)] * len(
        truth
    )
    assert (len({t.ts for t in found.transactions}), found.gaps) == (len(truth), [])


@seeded(30)
@given(randoms)
def test_duplicates_and_reordering_change_nothing(random):
    *_, frames = script(random, [5, 40, 1460])
    reach, middle = random.choice([3, 10, 1000]), frames[3:-3]
    places = [*range(len(middle)), *random.sample(range(len(middle)), 10)]
    shuffled = [middle[at] for at in sorted(places, key=lambda at: at + random.uniform(0, reach))]
    reordered = extract(frames[:3] + shuffled + frames[-3:], in_one_block=random.random() < 0.5)
    assert (reordered.transactions, reordered.gaps) == (extract(frames).transactions, [])


@seeded(150)
@given(randoms)
def test_loss_gives_no_wrong_pair_or_header_and_hides_nothing_without_a_gap(random):
    truth, _, frames = script(random, random.choice([[1460], [30, 60, 1460], [3, 30, 60]]))
    rate = random.choice([0, 0.02, 0.1, 0.3])
    kept = frames[:3] + [each for each in frames[3:-3] if random.random() >= rate] + frames[-3:]
    found = extract(truncated(kept, random.choice([2000, 2000, 160, 80])), in_one_block=True)
    for each in found.transactions:
        if each.method:
            method, status, etag, *_ = truth[each.target]
            assert (each.method, each.site or "example.org") == (method, "example.org")
            assert each.request.user_agent in (None, f"agent {int(each.target[1:]) % 3}")
            assert each.status is None or (each.status, each.response.etag or etag) == (status, etag)
    assert len(found.transactions) >= len(truth) or found.gaps

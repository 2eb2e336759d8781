"""Connections generated with h11, then resegmented, reordered or subjected to packet loss."""

from typing import NamedTuple

import h11
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.capture.running import extract, seeded
from tests.packets import Connection

randoms = st.randoms(use_true_random=True)  # seeded by Hypothesis


class Exchange(NamedTuple):
    """A generated exchange. Its number is in both its target and its ETag, which reveals a wrong pair."""

    number: int
    method: str
    status: int
    request_data: bytes
    response_data: bytes


def body_events(random):
    """Return the headers that frame a body, and the h11 events that send it."""
    chunks = [bytes(random.choices(b"ab0\r\n", k=random.randint(1, 90))) for _ in range(random.randint(0, 3))]
    events = [h11.Data(chunk) for chunk in chunks]
    if random.random() < 0.5:
        return [("Content-Length", str(sum(map(len, chunks))))], [*events, h11.EndOfMessage()]
    trailers = [("X-Sum", "1")] * random.randint(0, 2)
    return [("Transfer-Encoding", "chunked")], [*events, h11.EndOfMessage(headers=trailers)]


def generate(random, number):
    """Generate an exchange. h11 decides which messages have bodies, and rejects invalid framing."""
    method, status = random.choice(["GET", "GET", "HEAD", "POST"]), random.choice([200, 200, 204, 304, 404])
    client, server = h11.Connection(h11.CLIENT), h11.Connection(h11.SERVER)
    headers, body = body_events(random) if method == "POST" else ([], [h11.EndOfMessage()])
    header_block = h11.Request(
        method=method, target=f"/{number}", headers=[("Host", "example.org"), *headers]
    )
    request_data = b"".join(map(client.send, [header_block, *body]))
    server.receive_data(request_data)
    while server.next_event() is not h11.NEED_DATA:
        pass

    headers, body = body_events(random)
    interim = [h11.InformationalResponse(status_code=103, headers=[])] * (random.random() < 0.2)
    header_block = h11.Response(status_code=status, headers=[("ETag", str(number)), *headers])
    response_data = b"".join(map(server.send, [*interim, header_block]))
    client.receive_data(response_data)
    while client.next_event() is not h11.NEED_DATA:
        pass
    if client.their_state is h11.SEND_BODY:
        response_data += b"".join(map(server.send, body))
    return Exchange(number, method, status, request_data, response_data)


def sequential(random, exchanges):
    return [step for each in exchanges for step in [(">", each.request_data), ("<", each.response_data)]]


def pipelined_bursts(random, exchanges):
    steps = []
    while exchanges:
        size = random.randint(1, 4)
        burst, exchanges = exchanges[:size], exchanges[size:]
        steps += [
            (">", b"".join(e.request_data for e in burst)),
            ("<", b"".join(e.response_data for e in burst)),
        ]
    return steps


def full_pipeline(random, exchanges):
    depth = random.randint(2, 3)
    steps = [(">", b"".join(each.request_data for each in exchanges[:depth]))]
    for number, each in enumerate(exchanges):
        steps += [
            ("<", each.response_data),
            *[(">", later.request_data) for later in exchanges[number + depth :][:1]],
        ]
    return steps


each_style = pytest.mark.parametrize("style", [sequential, pipelined_bursts, full_pipeline])


def script(random, style, sizes, pause):
    exchanges = [generate(random, number) for number in range(8)]
    tcp = Connection(numbers=(2**32 - random.randint(1, 900), random.getrandbits(32))).open(1.0)
    steps = style(random, exchanges)
    for number, (arrow, data) in enumerate(steps, 1):
        sender, time = tcp.client if arrow == ">" else tcp.server, 1.0 + number * pause
        while data:
            size = random.choice(sizes)
            sender.send(time, data[:size])
            data = data[size:]
        if random.random() < 0.5:
            sender.other.ack(time)
    return exchanges, tcp.close(2.0 + len(steps) * pause).frames


@each_style
@seeded(40)
@given(randoms)
def test_framing_agrees_with_h11_for_any_segmentation(style, random):
    exchanges, frames = script(random, style, [1, 2, 7, 40, 1460], pause=1.0)
    found = extract(frames, in_one_block=True).transactions
    assert [(t.target, t.method, t.status, t.request_bytes, t.response_bytes, t.complete) for t in found] == [
        (f"/{e.number}", e.method, e.status, len(e.request_data), len(e.response_data), True)
        for e in exchanges
    ]


@each_style
@seeded(40)
@given(randoms)
def test_duplicates_and_reordering_change_nothing(style, random):
    _, frames = script(random, style, [5, 40, 1460], pause=0.001)
    handshake, rest, closing = frames[:3], frames[3:-3], frames[-3:]
    reach = random.choice([3, 10, 1000])
    places = [(at + random.uniform(0, reach), each) for at, each in enumerate(rest) for _ in range(2)]
    shuffled = [each for _, each in sorted(places[::2] + random.sample(places, 10))]
    reordered = extract(handshake + shuffled + closing, in_one_block=random.random() < 0.5)
    assert (reordered.transactions, reordered.gaps) == (extract(frames).transactions, [])


@each_style
@seeded(200)
@given(randoms)
def test_loss_never_gives_a_wrong_pair_nor_hides_an_exchange_without_a_gap(style, random):
    pause = random.choice([0.001, 1.0])
    sizes = [1460] if style is full_pipeline else random.choice([[1460], [30, 60, 1460], [1, 30, 60]])
    exchanges, frames = script(random, style, sizes, pause)
    # A full pipeline must be seen once, and the last packets show how far each side got.
    first, last = 4 if style is full_pipeline else 3, len(frames) - 3
    rate, lost = random.choice([0.02, 0.1, 0.3]), set()
    for at in range(first, last):
        if random.random() < (0.5 if at - 1 in lost else rate):
            lost.add(at)
    kept = [each for at, each in enumerate(frames) if at not in lost]
    found = extract(kept, in_one_block=random.random() < 0.5)

    for each in found.transactions:
        if each.method and each.status:
            truth = exchanges[int(each.target[1:])]
            assert (each.status, each.response.etag or str(truth.number)) == (truth.status, str(truth.number))
    assert len(found.transactions) >= len(exchanges) or found.gaps

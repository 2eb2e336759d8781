"""Version 1 of the wire format. The bytes are those of release 0.1.0, with which this must interoperate."""

import msgspec
import pytest

from cachetap.components.transport.protocol import Ack, DataMessage, Envelope, decode, encode
from cachetap.events import Health

FLOAT_1_5 = b"\xcb?\xf8\x00\x00\x00\x00\x00\x00"
FLOAT_2 = b"\xcb@\x00\x00\x00\x00\x00\x00\x00"
SENDER = {"session": "s", "name": "n", "machine": "m", "time": 1.5}
SENDER_BYTES = b"\xa7session\xa1s\xa4name\xa1n\xa7machine\xa1m"
BATCH = b"\x93\x01\xa3Gap\x91\x83\xa2ts\xcb?\xf0\x00\x00\x00\x00\x00\x00\xa3end%b\xa6reason\xa1r" % FLOAT_2
DATA = DataMessage(
    batches=[msgspec.Raw(BATCH)],
    watermark=2.0,
    health=Health("stack", {"packets": 5}, ("a",), ("b",)),
    is_last=True,
)

VERSION_1 = {
    "heartbeat": (
        Envelope(**SENDER, is_live=True, first=1, sent=0),
        b"\x92\x01\x87%b\xa7is_live\xc3\xa5first\x01\xa4sent\x00\xa4time%b" % (SENDER_BYTES, FLOAT_1_5),
    ),
    "data": (
        Envelope(**SENDER, is_live=False, first=2, sent=3, clock_ahead=0.25, data=DATA),
        b"\x92\x01\x89%b\xa7is_live\xc2\xa5first\x02\xa4sent\x03\xa4time%b"
        b"\xabclock_ahead\xcb?\xd0\x00\x00\x00\x00\x00\x00\xa6parcel\x84\xa7batches\x91%b\xa9watermark%b"
        b"\xa6health\x84\xa9component\xa5stack\xa8counters\x81\xa7packets\x05"
        b"\xa7notices\x91\xa1a\xa8troubles\x91\xa1b\xa7is_last\xc3"
        % (SENDER_BYTES, FLOAT_1_5, BATCH, FLOAT_2),
    ),
    "empty data": (
        Envelope(**SENDER, is_live=True, first=1, sent=1, data=DataMessage([])),
        b"\x92\x01\x88%b\xa7is_live\xc3\xa5first\x01\xa4sent\x01\xa4time%b\xa6parcel\x81\xa7batches\x90"
        % (SENDER_BYTES, FLOAT_1_5),
    ),
    "close": (
        Envelope(**SENDER, is_live=True, first=4, sent=3, is_close=True),
        b"\x92\x01\x88%b\xa7is_live\xc3\xa5first\x04\xa4sent\x03\xa4time%b\xabis_farewell\xc3"
        % (SENDER_BYTES, FLOAT_1_5),
    ),
    "empty ack": (Ack(), b"\x92\x01\x80"),
    "ack": (
        Ack(received=3, consumed=2, sent=4, echo_time=1.5, time=2.0),
        b"\x92\x01\x85\xa8received\x03\xa5taken\x02\xa4sent\x04\xa9call_time%b\xa4time%b"
        % (FLOAT_1_5, FLOAT_2),
    ),
    "refusal": (Ack(refusal="no"), b"\x92\x01\x81\xa7refusal\xa2no"),
}


@pytest.mark.parametrize(("message", "data"), VERSION_1.values(), ids=VERSION_1)
def test_each_message_keeps_its_version_1_bytes(message, data):
    assert encode(message) == data
    assert decode(data, type(message)) == message

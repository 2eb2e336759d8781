"""The messages between `send` and `receive`: MessagePack of [format version, message].

    sender                                             receiver
    Envelope alone: a heartbeat, every half second  →
                                                    ←  Ack: what it has received, and its stack consumed
    Envelope with a DataMessage, numbered from 1    →
    Envelope with `is_close`                        →  once the last data message is acknowledged

This is go-back-N. A sender keeps each data message until it has been consumed, and has at most WINDOW of them
in flight. A receiver accepts only the next sequence number. Messages keep their order, so an acknowledgement
of less than had been sent means that some were lost, and the sender retransmits from there.

ZeroMQ may lose a message whose connection closes right behind it. A sender that missed the last
acknowledgement would wait for ever, or send that data to the next receiver too. So a receiver that is closing
lingers until each sender's envelopes show that the acknowledgement has arrived.

Field names are encoded, so they are part of the format. `name=` gives those that differ from the attribute.
"""

from typing import Annotated, TypeVar

import msgspec

from ...events import Health, InputError

FORMAT_VERSION = 1
WINDOW = 16
DATA_MESSAGE_BYTES = 2**20  # batches are coalesced up to this size
MAX_MESSAGE_BYTES = 32 * 2**20  # twice the longest packet that a file may hold
HEARTBEAT_SECONDS = 0.5

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]
Count = Annotated[int, msgspec.Meta(ge=0)]
Seconds = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]


class DataMessage(msgspec.Struct, omit_defaults=True):
    """Encoded batches of events, with the sender's progress."""

    batches: list[msgspec.Raw]
    watermark: Seconds | None = None  # the sender's, after these batches
    health: Health | None = None  # of the whole sending stack; its counters are deltas
    is_last: bool = False


def coalesce(earlier: DataMessage, later: DataMessage) -> DataMessage:
    """Merges two consecutive data messages. It modifies both, so neither may be used again."""
    earlier.batches += later.batches
    if earlier.health and later.health:
        for name, count in earlier.health.counters.items():
            later.health.counters[name] = later.health.counters.get(name, 0) + count
    return DataMessage(earlier.batches, later.watermark, later.health or earlier.health, later.is_last)


class Envelope(msgspec.Struct, omit_defaults=True):
    """Every message from a sender. With no `data`, it is a heartbeat."""

    session: Name  # new each time that a sender starts
    name: Name
    machine: Name
    is_live: bool
    first: Count  # the lowest sequence number that the sender still holds
    sent: Count  # the highest sequence number sent so far, which is that of `data` if there is any
    time: Seconds  # the sender's wall clock
    clock_ahead: Seconds = 0.0  # its offset from the receiver's clock, measured with earlier acks
    data: DataMessage | None = msgspec.field(default=None, name="parcel")
    is_close: bool = msgspec.field(default=False, name="is_farewell")
    sends_logs: bool = False  # it sends `LogBatch` events, whose chains need nothing from other senders


class Ack(msgspec.Struct, omit_defaults=True):
    """Every message from a receiver: a cumulative acknowledgement, or a refusal."""

    received: Count = 0  # the highest sequence number that has arrived in order
    consumed: Count = msgspec.field(default=0, name="taken")  # the highest that the stack has read
    sent: Count = 0  # echoes the envelope's `sent`
    echo_time: Seconds = msgspec.field(default=0.0, name="call_time")  # echoes the envelope's `time`
    time: Seconds = 0.0  # the receiver's wall clock
    refusal: str | None = None  # why the envelope was rejected


class UnsupportedVersion(InputError):
    pass


Message = TypeVar("Message", Envelope, Ack)

_versioned = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw])


def encode(message: Envelope | Ack) -> bytes:
    return msgspec.msgpack.encode((FORMAT_VERSION, message))


def decode(data: bytes, kind: type[Message]) -> Message:
    try:
        version, body = _versioned.decode(data)
        if version != FORMAT_VERSION:
            raise UnsupportedVersion(
                f"it has format version {version}, and this release reads {FORMAT_VERSION}"
            )
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"it is malformed ({error!s:.100})") from None

"""What passes over a link between stacks: MessagePack of [format version, message].

    sender                                     receiver
    Call, every half second              →
                                         ←     Receipt: what it has, and what its stack has taken
    Call with a Parcel, numbered from 1  →
    Call that says farewell              →     once the last parcel has a receipt

A sender keeps each parcel until it has been taken, and has at most WINDOW of them out. A receiver accepts
only the next number. Messages keep their order, so a receipt for less than had been sent means that some were
lost, and the sender goes back.

ZeroMQ may lose a message whose connection closes right behind it. A sender that missed a last receipt would
wait for ever, or give those parcels to the next receiver too. So a receiver that is ending stays a moment,
until each sender's calls show that it has heard.
"""

from typing import Annotated, TypeVar

import msgspec

from ...events import Health, InputError

FORMAT_VERSION = 1
WINDOW = 16
PARCEL_BYTES = 2**20  # batches are gathered up to this
MAX_MESSAGE_BYTES = 32 * 2**20  # twice the longest packet that a file may hold
CALL_SECONDS = 0.5

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=200)]
Count = Annotated[int, msgspec.Meta(ge=0)]
Seconds = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]


class Parcel(msgspec.Struct, omit_defaults=True):
    batches: list[msgspec.Raw]
    watermark: Seconds | None = None  # once these batches are given
    health: Health | None = None  # of the whole sending stack; its counters are the growth since the last
    is_last: bool = False


def joined(earlier: Parcel, later: Parcel) -> Parcel:
    """Uses both up."""
    earlier.batches += later.batches
    if earlier.health and later.health:
        for name, count in earlier.health.counters.items():
            later.health.counters[name] = later.health.counters.get(name, 0) + count
    return Parcel(earlier.batches, later.watermark, later.health or earlier.health, later.is_last)


class Call(msgspec.Struct, omit_defaults=True):
    session: Name  # new each time that a sender starts
    name: Name
    machine: Name
    is_live: bool
    first: Count  # the lowest number that it still has
    sent: Count  # the highest number sent so far, which is the parcel's if there is one
    time: Seconds  # the sender's wall clock
    clock_ahead: Seconds = 0.0  # of the receiver's, by earlier receipts
    parcel: Parcel | None = None
    is_farewell: bool = False


class Receipt(msgspec.Struct, omit_defaults=True):
    received: Count = 0
    taken: Count = 0
    sent: Count = 0  # these two repeat the call's
    call_time: Seconds = 0.0
    time: Seconds = 0.0
    refusal: str | None = None


class OtherVersion(InputError):
    pass


Message = TypeVar("Message", Call, Receipt)

_envelope = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw])


def encode(message: Call | Receipt) -> bytes:
    return msgspec.msgpack.encode((FORMAT_VERSION, message))


def decode(data: bytes, kind: type[Message]) -> Message:
    try:
        version, body = _envelope.decode(data)
        if version != FORMAT_VERSION:
            raise OtherVersion(f"it has format version {version}, and this release reads {FORMAT_VERSION}")
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"it is malformed ({error!s:.100})") from None

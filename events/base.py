"""The base classes of events and of user-facing errors."""

import msgspec


class Record(msgspec.Struct, gc=False, omit_defaults=True):
    """Plain data. Records never refer back to their holders, so the cycle collector can ignore them."""


class Event(Record):
    """A record that flows between components. Times are seconds since the epoch, on the packets' clock."""


class InputError(Exception):
    """The user's input cannot be used. The message names the cause."""

"""The stage that filters events by a field."""

from collections.abc import Sequence
from typing import Annotated

from ...events import Event
from .. import base
from ..base import Component, option
from ..event_fields import Field, event_type


class Select(Component):
    """Passes on the events whose field has one of some values."""

    class Options(base.Options):
        event: Annotated[str, option("The event type, such as Chain")]
        field: Annotated[str, option("A dotted path, such as client.site")]
        values: Annotated[tuple[str | int | bool, ...], option("The values to keep", min_length=1)]
        invert: Annotated[bool, option("Keep all other events instead")] = False

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.takes = self.gives = (event_type(options.event),)
        self.field = Field(self.takes[0], options.field)
        self.values = {self.field.checked(value) for value in options.values}

    def process(self, batch: Sequence[Event]) -> None:
        read, values, invert = self.field.read, self.values, self.options.invert
        self.emit([event for event in batch if (read(event) in values) != invert])

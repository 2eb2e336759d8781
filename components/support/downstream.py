"""Lets a stage ask what the built-in components after it need."""

from collections.abc import Iterator
from typing import Any

from ...events.plugins.isolation import is_plug_in
from ..base import Component


def downstream_values(component: Component, attribute: str) -> Iterator[Any]:
    """That attribute of each component that its events reach, directly or not. One may come twice."""
    for reader in component.readers():
        if isinstance(reader, Component):
            if hasattr(reader, attribute) and not is_plug_in(reader):
                yield getattr(reader, attribute)
            yield from downstream_values(reader, attribute)

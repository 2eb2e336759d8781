"""What the table of each cache's snippets is made of."""

from collections.abc import Callable
from typing import NamedTuple

from .parameters import Parameters


class Template(NamedTuple):
    """Both are formatted with `Parameters.fields`. `text` may be a function that returns such a string."""

    where: str
    text: str | Callable[[Parameters], str]


Templates = dict[str, tuple[Template, ...]]  # by change, with all the parts that it needs

"""Splits a line by a template: literal text, with a field between each two pieces of it."""

import re
from collections.abc import Sequence

Pattern = re.Pattern[str]

# How a field's end is found
WORD = 0  # at the next space or literal
ENCLOSED = 1  # at the next literal
QUOTED = 2  # at the next quote that is not escaped
MATCHED = 3  # by a regular expression


class Field:
    """A field, and the literal after it. A space at either end of that may stand for several."""

    def __init__(self, kind: int, literal: str, pattern: Pattern | None) -> None:
        self.kind, self.literal, self.pattern = kind, literal, pattern
        self.stop = literal[0] if literal else " "


class Template:
    """There is one more literal than fields. `patterns` has one for each field that needs it, else None.

    If it `is_padded`, a space matches any number, and so no field is empty. If it `is_open`, a line may have
    further fields.
    """

    def __init__(
        self, literals: Sequence[str], patterns: Sequence[Pattern | None], is_padded: bool, is_open: bool
    ) -> None:
        if is_padded:
            literals = [re.sub(" +", " ", each) for each in literals]
        self.prefix, self.is_padded, self.is_open = literals[0], is_padded, is_open
        self.fields = []
        for before, after, pattern in zip(literals, literals[1:], patterns, strict=False):
            if before.endswith('"') and after.startswith('"'):
                kind = QUOTED
            elif pattern is not None and after[:1] in ("", " "):
                kind = MATCHED
            elif after[:1] in ("", " ") or (is_padded and after[0] not in ']}"\t|'):
                kind = WORD
            else:
                kind = ENCLOSED
            self.fields.append(Field(kind, after, pattern))

    def split_all(self, lines: list[str]) -> list[Sequence[str] | None]:
        return [self.split(line) for line in lines]

    def split(self, line: str) -> Sequence[str] | None:
        position = self._skip(line, 0, self.prefix)
        if position < 0 or not line:
            return None
        values = []
        for field in self.fields:
            if field.kind == WORD:
                end = _end_of_word(line, position, field.stop)
            elif field.kind == QUOTED:
                end = _closing_quote(line, position, field.literal)
            elif field.kind == ENCLOSED:
                end = line.find(field.literal[0] if self.is_padded else field.literal, position)
            else:
                match = field.pattern.match(line, position)  # type: ignore[union-attr]
                end = _end_of_word(line, position, field.stop) if match is None else match.end()
            if end < 0:
                return None
            values.append(line[position:end])
            position = self._skip(line, end, field.literal)
            if position < 0:
                return None
        return values if position == len(line) or (self.is_open and line[position] in " \t") else None

    def _skip(self, line: str, position: int, literal: str) -> int:
        """Returns the position after the literal, or -1 if it is not there."""
        length = len(line)
        for character in literal:
            if position >= length or line[position] != character:
                return -1
            position += 1
            if character == " " and self.is_padded:
                while position < length and line[position] == " ":
                    position += 1
        return position


def _end_of_word(line: str, position: int, stop: str) -> int:
    """A list is one word: nginx joins the values of several upstream attempts with ", " or " : "."""
    start, length = position, len(line)
    while position < length:
        character = line[position]
        if character == " ":
            if position - start > 1 and line[position - 1] == "," and _is_number(line, position - 2):
                if not _is_number(line, position + 1):
                    break
            elif position + 3 < length and line[position + 1] == ":" and _is_number(line, position + 3):
                position += 2
            else:
                break
        elif character == stop or character == "\t":
            break
        position += 1
    return position


def _is_number(line: str, position: int) -> bool:
    return position < len(line) and line[position] in "0123456789-"


def _closing_quote(line: str, position: int, literal: str) -> int:
    """Not every server escapes quotes, so one within a word does not end the field."""
    while True:
        end = line.find('"', position)
        if end < 0:
            return end
        escapes = 0
        while end - escapes > position and line[end - escapes - 1] == "\\":
            escapes += 1
        if escapes % 2 == 0 and (
            end + 1 == len(line)
            or line[end + 1] in " \t"
            or (len(literal) > 1 and line[end + 1] == literal[1])
        ):
            return end
        position = end + 1

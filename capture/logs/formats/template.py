# cython: wraparound=False, initializedcheck=False
"""Splits a line by a template: literal text, with a field between each two pieces of it.

Compiled code reads bytes far faster than text. So a batch of lines is scanned as one buffer, with a byte for
each character, and the values are then cut from the text at the same offsets.
"""

import re
from collections.abc import Iterator, Sequence

Pattern = re.Pattern[str]

# How a field's end is found
WORD = 0  # at the next space or literal
ENCLOSED = 1  # at the next literal
QUOTED = 2  # at the next quote that is not escaped
MATCHED = 3  # by a regular expression

SPACE, TAB, QUOTE, BACKSLASH, COMMA, COLON, DASH, ZERO, NINE = b' \t"\\,:-09'


class Field:
    """A field, and the literal after it."""

    def __init__(self, kind: int, literal: str, pattern: Pattern | None) -> None:
        self.kind, self.literal, self.pattern = kind, _bytes_of(literal), pattern
        self.stop, self.after_stop = _bytes_of(f"{literal}  ")[:2]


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
        self.prefix = Field(WORD, literals[0], None)
        self.is_padded, self.is_open = is_padded, is_open
        self.data = b""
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

    def rows(self, lines: list[str]) -> Iterator[Sequence[str] | None]:
        """Only one of these may be in use at a time."""
        self.data = _bytes_of("".join(lines))
        start = 0
        for line in lines:
            yield self._split(line, start, start + len(line)) if line else None
            start += len(line)
        self.data = b""

    def _split(self, line: str, start: int, limit: int) -> Sequence[str] | None:
        position = self._skip(self.prefix, start, limit)
        if position < 0:
            return None
        values = [line] * len(self.fields)
        for index in range(len(self.fields)):
            field = self.fields[index]
            if field.kind == QUOTED:
                end = self._closing_quote(field, line, start, position)
            elif field.kind == ENCLOSED:
                end = self._next_literal(field, position, limit)
            elif field.kind == MATCHED and (match := field.pattern.match(line, position - start)):  # type: ignore[union-attr]
                end = start + match.end()
            else:
                end = self._end_of_word(field.stop, position, limit)
            after = self._skip(field, end, limit)
            if after < 0:
                return None
            values[index] = line[position - start : end - start]
            position = after
        if position == limit or (self.is_open and self.data[position] in (SPACE, TAB)):
            return values
        return None

    def _skip(self, field: Field, position: int, limit: int) -> int:
        """Returns the position after the field's literal, or -1 if it is not there."""
        for index in range(len(field.literal)):
            byte = field.literal[index]
            if position >= limit or self.data[position] != byte:
                return -1
            position += 1
            if byte == SPACE and self.is_padded:
                while position < limit and self.data[position] == SPACE:
                    position += 1
        return position

    def _next_literal(self, field: Field, position: int, limit: int) -> int:
        while position < limit and (
            self.data[position] != field.stop or self._skip(field, position, limit) < 0
        ):
            position += 1
        return position

    def _end_of_word(self, stop: int, position: int, limit: int) -> int:
        """A list is one word: nginx joins the values of several upstream attempts with ", " or " : "."""
        start = position
        while position < limit:
            byte = self.data[position]
            if byte > SPACE:
                if byte == stop:
                    break
            elif byte == SPACE:
                if position - start > 1 and self.data[position - 1] == COMMA:
                    if not (self._is_number(position - 2, limit) and self._is_number(position + 1, limit)):
                        break
                elif (
                    position + 3 < limit
                    and self.data[position + 1] == COLON
                    and self._is_number(position + 3, limit)
                ):
                    position += 2
                else:
                    break
            elif byte in (stop, TAB):
                break
            position += 1
        return position

    def _is_number(self, position: int, limit: int) -> bool:
        return position < limit and (ZERO <= self.data[position] <= NINE or self.data[position] == DASH)

    def _closing_quote(self, field: Field, line: str, start: int, position: int) -> int:
        """Not every server escapes quotes, so one within a word does not end the field."""
        limit, first = start + len(line), position
        while True:
            position = start + line.find('"', position - start)
            if position < start:
                return limit
            escape = position
            while escape > first and self.data[escape - 1] == BACKSLASH:
                escape -= 1
            if (position - escape) % 2 == 0 and (
                position + 1 == limit or self.data[position + 1] in (SPACE, TAB, field.after_stop)
            ):
                return position
            position += 1


def _bytes_of(text: str) -> bytes:
    return text.encode("latin-1", "replace")

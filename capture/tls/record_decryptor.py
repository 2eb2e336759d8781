"""Decrypts the records of many connections, in a tshark that is replaced from time to time.

tshark never forgets a record, so its memory is bounded by starting a new one. A connection's cipher state
follows from its handshake and from how many records each side has sent since. So a new tshark is told the
handshake again, and a tiny stand-in for each record of data. The same mends a tshark that died.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from .records import STAND_IN
from .tshark import Opened, Tshark, TsharkFailed, parse, record_block, secrets_block

# What tshark's memory grows by, beside the plaintext
RECORD_COST, CONNECTION_COST = 1024, 32 * 1024
STAND_INS_PER_BLOCK = 100
MAX_HISTORY_BYTES = 2**17  # for one connection; a handshake takes some 5 kB
MAX_HISTORIES_BYTES = 2**27


class Cipher:
    """What a new tshark must be told to take up one connection."""

    def __init__(self, number: int, secrets: bytes) -> None:
        self.number = number
        self.secrets = secrets
        # Each record that changed the state, with its side and the records that only counted before it
        self.history: list[tuple[int, int, bytes]] | None = []
        self.history_bytes = 0
        self.counted = [0, 0]  # by side, since its last record in the history
        self.known_to = 0  # which tshark

    def retell(self) -> Iterator[bytes]:
        for side, count, record in [
            *(self.history or ()),
            *((each, self.counted[each], b"") for each in (0, 1)),
        ]:
            for left in range(count, 0, -STAND_INS_PER_BLOCK):
                yield record_block(self.number, side, STAND_IN * min(left, STAND_INS_PER_BLOCK))
            if record:
                yield record_block(self.number, side, record)


Question = tuple[Cipher, int, bytes]  # with the side and the record


class RecordDecryptor:
    def __init__(
        self, command: list[str], counters: Counter[str], notice: Callable[[str], None], max_bytes: int
    ) -> None:
        self.command = command
        self.counters = counters
        self.notice = notice
        self.max_bytes = max_bytes
        self.tshark: Tshark | None = None
        self.started = 0
        self.spent = 0
        self.history_bytes = 0
        self.has_failed = False

    def open(self, questions: list[Question]) -> list[Opened | None]:
        """None stands for a record whose connection cannot be followed any more."""
        if self.spent > self.max_bytes:
            self.close()
        for is_last_try in (False, True):
            if self.has_failed or not questions:
                break
            try:
                return self._ask(questions)
            except TsharkFailed as failure:
                self.close()
                self.counters["tshark_failures"] += 1
                self.has_failed = is_last_try
                if is_last_try:
                    self.notice(f"TLS stays encrypted from here on, because {failure}")
        return [None] * len(questions)

    def _ask(self, questions: list[Question]) -> list[Opened | None]:
        if self.tshark is None:
            self.tshark = Tshark(self.command)
            self.started += 1
            self.spent = 0
        blocks: list[bytes] = []
        places: list[int | None] = []
        lines = 0
        for cipher, side, record in questions:
            if cipher.known_to != self.started:
                if cipher.history is None:
                    places.append(None)
                    continue
                cipher.known_to = self.started
                retold = list(cipher.retell())
                blocks += [secrets_block(cipher.secrets), *retold]
                lines += len(retold)
                self.spent += 0 if retold else CONNECTION_COST  # or many old ones would renew it at once
            blocks.append(record_block(cipher.number, side, record))
            places.append(lines)
            lines += 1
            self.spent += len(record) + RECORD_COST
        answers = self.tshark.ask(blocks, lines) if lines else []
        return [None if place is None else parse(answers[place]) for place in places]

    def remember(self, cipher: Cipher, side: int, record: bytes) -> None:
        """A record that may have changed the cipher's state. Any other is added to `cipher.counted`."""
        if cipher.history is None:
            return
        cipher.history.append((side, cipher.counted[side], record))
        cipher.counted[side] = 0
        size = len(record) + 128
        cipher.history_bytes += size
        self.history_bytes += size
        if cipher.history_bytes > MAX_HISTORY_BYTES or self.history_bytes > MAX_HISTORIES_BYTES:
            self.forget(cipher)

    def forget(self, cipher: Cipher) -> None:
        self.history_bytes -= cipher.history_bytes
        cipher.history, cipher.history_bytes = None, 0

    def close(self) -> None:
        tshark, self.tshark = self.tshark, None
        if tshark is not None:
            tshark.close()

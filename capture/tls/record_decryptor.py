"""Decrypts the records of many connections in one tshark process, which is restarted periodically.

tshark keeps every record in memory, so only a restart bounds its size. A connection's cipher state depends on
its handshake and on how many records each side has sent since. So the handshake is replayed to the new
process, followed by a tiny placeholder for each data record. The same replay recovers from a tshark crash.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from .records import PLACEHOLDER_RECORD
from .tshark import DecryptedRecord, Tshark, TsharkFailed, parse, record_block, secrets_block

# tshark's memory growth in bytes, in addition to the plaintext
RECORD_COST, CONNECTION_COST = 1024, 32 * 1024
PLACEHOLDERS_PER_BLOCK = 100
MAX_HISTORY_BYTES = 2**17  # for one connection; a handshake takes some 5 kB
MAX_HISTORIES_BYTES = 2**27


class CipherState:
    """What must be replayed to a new tshark process to continue one connection."""

    def __init__(self, number: int, secrets: bytes) -> None:
        self.number = number
        self.secrets = secrets
        # Each record that changed the state: (side, number of data records before it, record)
        self.history: list[tuple[int, int, bytes]] | None = []
        self.history_bytes = 0
        self.data_records = [0, 0]  # by side, since that side's last record in the history
        self.tshark_generation = 0  # the last tshark process that was sent this state

    def replay(self) -> Iterator[bytes]:
        """Yield the pcapng blocks that bring a new tshark process to this state."""
        for side, count, record in [
            *(self.history or ()),
            *((each, self.data_records[each], b"") for each in (0, 1)),
        ]:
            for left in range(count, 0, -PLACEHOLDERS_PER_BLOCK):
                yield record_block(self.number, side, PLACEHOLDER_RECORD * min(left, PLACEHOLDERS_PER_BLOCK))
            if record:
                yield record_block(self.number, side, record)


PendingRecord = tuple[CipherState, int, bytes]  # state, side and record


class RecordDecryptor:
    """Runs tshark, and restarts it when it grows too large or fails."""

    def __init__(
        self, command: list[str], counters: Counter[str], notice: Callable[[str], None], max_bytes: int
    ) -> None:
        self.command = command
        self.counters = counters
        self.notice = notice
        self.max_bytes = max_bytes
        self.tshark: Tshark | None = None
        self.generation = 0
        self.memory_estimate = 0
        self.history_bytes = 0
        self.has_failed = False

    def decrypt(self, pending: list[PendingRecord]) -> list[DecryptedRecord | None]:
        """Decrypt a batch. The result is None for a record whose connection's state has been lost."""
        if self.memory_estimate > self.max_bytes:
            self.close()
        for is_last_try in (False, True):
            if self.has_failed or not pending:
                break
            try:
                return self._decrypt_once(pending)
            except TsharkFailed as failure:
                self.close()
                self.counters["tshark_failures"] += 1
                self.has_failed = is_last_try
                if is_last_try:
                    self.notice(f"TLS stays encrypted from here on, because {failure}")
        return [None] * len(pending)

    def _decrypt_once(self, pending: list[PendingRecord]) -> list[DecryptedRecord | None]:
        if self.tshark is None:
            self.tshark = Tshark(self.command)
            self.generation += 1
            self.memory_estimate = 0
        blocks: list[bytes] = []
        line_numbers: list[int | None] = []
        lines = 0
        for cipher, side, record in pending:
            if cipher.tshark_generation != self.generation:
                if cipher.history is None:
                    line_numbers.append(None)
                    continue
                cipher.tshark_generation = self.generation
                replayed = list(cipher.replay())
                blocks += [secrets_block(cipher.secrets), *replayed]
                lines += len(replayed)
                # Replays are free, or many would force another restart at once
                self.memory_estimate += 0 if replayed else CONNECTION_COST
            blocks.append(record_block(cipher.number, side, record))
            line_numbers.append(lines)
            lines += 1
            self.memory_estimate += len(record) + RECORD_COST
        output = self.tshark.process_blocks(blocks, lines) if lines else []
        return [None if line_number is None else parse(output[line_number]) for line_number in line_numbers]

    def remember(self, cipher: CipherState, side: int, record: bytes) -> None:
        """Store a record that may have changed the cipher state. Others only increment `data_records`."""
        if cipher.history is None:
            return
        cipher.history.append((side, cipher.data_records[side], record))
        cipher.data_records[side] = 0
        size = len(record) + 128
        cipher.history_bytes += size
        self.history_bytes += size
        if cipher.history_bytes > MAX_HISTORY_BYTES or self.history_bytes > MAX_HISTORIES_BYTES:
            self.forget(cipher)

    def forget(self, cipher: CipherState) -> None:
        self.history_bytes -= cipher.history_bytes
        cipher.history, cipher.history_bytes = None, 0

    def close(self) -> None:
        tshark, self.tshark = self.tshark, None
        if tshark is not None:
            tshark.close()

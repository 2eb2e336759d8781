"""Keyed digests, which tell whether two bodies or two users are the same without keeping either.

The key is made for each run and never leaves it, so a digest cannot be matched against a guess.
"""

import os
from hashlib import blake2b
from typing import Any

from xxhash import xxh3_64

from ...events.protocols import DIGEST_BITS

_LOW_BITS = (1 << DIGEST_BITS) - 1


class DigestKey:
    def __init__(self) -> None:
        self.use(os.urandom(32))

    def use(self, secret: bytes) -> None:
        """Worker processes take their parent's secret, so that their digests can be compared."""
        self.secret = secret
        self._user_hash = blake2b(key=secret, digest_size=8, person=b"user")
        derived = blake2b(key=secret, digest_size=10, person=b"body").digest()
        self._body_seed = int.from_bytes(derived[:8])
        self._key_id: int = int.from_bytes(derived[8:]) >> 1 << DIGEST_BITS

    def user_digest(self, value: bytes, earlier: int | None) -> int:
        """The digest of a Cookie or Authorization value. `earlier` is that of the lines before it."""
        state = self._user_hash.copy()
        state.update(value.strip())
        return self._key_id | (int.from_bytes(state.digest()) + (earlier or 0)) & _LOW_BITS

    def start_body(self) -> Any:
        """XXH3, because a cryptographic hash of every page would halve the speed of capture."""
        return xxh3_64(seed=self._body_seed)

    def body_digest(self, state: Any) -> int:
        whole: int = state.intdigest()
        return self._key_id | whole & _LOW_BITS


KEY = DigestKey()

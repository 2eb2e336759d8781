"""Fixed-size keys, so that a table's memory does not depend on the length of URLs."""

import sys
from collections.abc import Hashable

IS_HASH_WIDE = sys.hash_info.width >= 64


def key_hash(key: Hashable) -> Hashable:
    """Hashes a string, or a tuple of strings. Each process salts the result, so never store or send it.

    In a table of 200,000, one look-up in 10^14 finds another key's entry.
    """
    return hash(key) if IS_HASH_WIDE else key

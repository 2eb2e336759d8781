"""What a cache could hold of an object, in a few numbers. Bodies are never seen, so likeness is inferred."""

from typing import Literal

from ...events import ResponseHeaders, Transaction
from ..http.cacheability import lifetime, states_lifetime, time_at_age_zero
from ..http.headers import body_bytes, http_time, plain_etag

Likeness = Literal["same", "alike", "restamped", "different"]

CLOCK_SLACK = 1.0  # Date and Age count whole seconds
# So many fetches in a row, each with a new validator for the same length and type, are no coincidence.
RESTAMPS = 2
NONE = -1  # which no hash is
_NO_RESPONSE = ResponseHeaders()


class CachedObject:
    def __init__(self, answer: Transaction) -> None:
        self._read(answer)

    def _read(self, answer: Transaction) -> None:
        response = answer.response or _NO_RESPONSE
        length = body_bytes(answer) if answer.content_length is None else answer.content_length
        etag, modified = plain_etag(response.etag), http_time(response.last_modified)
        self.arrived = answer.end
        self.lifetime = lifetime(answer) if states_lifetime(response) else None  # None unless the origin says
        self.expires = time_at_age_zero(answer) + (self.lifetime or 0)
        self.shape = hash((answer.status, length, response.content_type, response.content_encoding))
        self.etag = NONE if etag is None else hash(etag)
        self.modified = NONE if modified is None else hash(modified)
        # Its Last-Modified is just the time of the answer.
        self.is_stamped_now = (
            modified is not None and modified >= (http_time(response.date) or answer.ts) - CLOCK_SLACK
        )
        self.has_validator = etag is not None or (modified is not None and not self.is_stamped_now)
        self.is_kept = True  # nothing that we saw kept it out of the store
        self.is_dated = (
            True  # False if we saw it served but not fetched, so that it may be older than it says
        )
        self.was_served = False  # the cache stores this object, whatever its headers say
        self.was_stable = False  # its validator has outlasted a fetch
        self.is_invalid = False
        self.restamps = 0

    def identity(self) -> tuple[int, int, int]:
        return self.shape, self.etag, self.modified

    def is_fresh(self, time: float) -> bool:
        return time < self.expires - CLOCK_SLACK

    def follow(self, earlier: "CachedObject") -> Likeness:
        """Takes over the history of the copy that it replaces, and says how the two compare."""
        self.was_served, self.was_stable = earlier.was_served, earlier.was_stable
        if self.shape != earlier.shape:
            return "different"
        if self.etag == earlier.etag and (self.etag != NONE or self.modified == earlier.modified):
            self.was_stable |= self.has_validator
            return "same" if self.has_validator else "alike"
        is_new_date = self.modified != earlier.modified
        if self.was_stable or (is_new_date and not self.is_stamped_now):
            return "different"
        self.restamps = earlier.restamps + 1
        return "restamped" if self.restamps >= RESTAMPS else "different"

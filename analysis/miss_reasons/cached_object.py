"""The inferred state of an object in a cache. Bodies are never seen, so responses are compared by headers."""

from typing import Literal

from ...events import ResponseHeaders, Transaction
from ...events.chains import Reason
from ..http.cacheability import has_explicit_lifetime, is_acceptable, lifetime, time_at_age_zero
from ..http.headers import body_bytes, http_time, plain_etag

# How a response compares with the one before it. All but the last have the same status, length and type.
Similarity = Literal[
    "same",  # the validators are equal
    "no_validator",  # nothing shows a difference, but there is no validator to prove it
    "new_validator",  # the validator changes on every fetch, so the content probably does not
    "different",
]

CLOCK_SLACK = 1.0  # Date and Age count whole seconds
# So many fetches in a row, each with a new validator for the same length and type, are no coincidence.
MIN_VALIDATOR_CHANGES = 2
MAX_EXTENSION = 3600  # no saving is claimed that needs a lifetime longer than this plus twice the present one
ABSENT = -1  # `hash` never returns this
_NO_RESPONSE = ResponseHeaders()


class CachedObject:
    """What a cache could have stored from one response, in a few numbers."""

    def __init__(self, transaction: Transaction) -> None:
        self._read(transaction)

    def _read(self, transaction: Transaction) -> None:
        response = transaction.response or _NO_RESPONSE
        length = body_bytes(transaction) if transaction.content_length is None else transaction.content_length
        etag, modified = plain_etag(response.etag), http_time(response.last_modified)
        self.arrived = transaction.end
        self.lifetime = (
            lifetime(transaction) if has_explicit_lifetime(response) else None
        )  # never a heuristic one
        self.expires = time_at_age_zero(transaction) + (self.lifetime or 0)
        self.metadata = hash((transaction.status, length, response.content_type, response.content_encoding))
        self.etag = ABSENT if etag is None else hash(etag)
        self.modified = ABSENT if modified is None else hash(modified)
        # Its Last-Modified is only the time of the response, as for many dynamic pages.
        self.is_modified_now = (
            modified is not None and modified >= (http_time(response.date) or transaction.ts) - CLOCK_SLACK
        )
        self.has_validator = etag is not None or (modified is not None and not self.is_modified_now)
        self.is_stored = True  # nothing that we saw kept it out of the store
        # False if we saw it served but not fetched, so that it may be older than its headers say
        self.is_age_known = True
        self.was_served = False  # the cache stores this object, whatever its headers say
        self.has_stable_validator = False  # two fetches have had the same one
        self.is_invalidated = False
        self.validator_changes = 0

    def identity(self) -> tuple[int, int, int]:
        return self.metadata, self.etag, self.modified

    def is_fresh(self, time: float) -> bool:
        return time < self.expires - CLOCK_SLACK

    def could_serve(self, time: float) -> bool:
        """Whether it had arrived, and was still fresh, at that time."""
        return self.arrived <= time and self.is_fresh(time)

    def would_serve(self, time: float, fixed: Reason) -> bool:
        """Whether it would have satisfied a request at that time, had that one reason been fixed."""
        if fixed == "status" or self.is_invalidated or time < self.arrived:
            return False
        if fixed in ("set_cookie", "credentials", "reload", "vary") and self.lifetime is not None:
            return self.is_fresh(time)  # fixing these leaves the lifetime as it is
        return time - self.arrived <= MAX_EXTENSION + 2 * (self.lifetime or 0)

    def is_refused_by(self, client: Transaction) -> bool:
        """Whether it is too old for this request, given the request's Cache-Control."""
        fresh_for = self.lifetime or 0
        return not is_acceptable(client.request, max(0, client.ts - self.expires + fresh_for), fresh_for)

    def inherit_from(self, earlier: "CachedObject") -> Similarity:
        """Inherits the history of the response before it, and returns how the two compare."""
        self.was_served, self.has_stable_validator = earlier.was_served, earlier.has_stable_validator
        if self.metadata != earlier.metadata:
            return "different"
        if self.etag == earlier.etag and (self.etag != ABSENT or self.modified == earlier.modified):
            self.has_stable_validator |= self.has_validator
            return "same" if self.has_validator else "no_validator"
        is_new_date = self.modified != earlier.modified
        if self.has_stable_validator or (is_new_date and not self.is_modified_now):
            return "different"
        self.validator_changes = earlier.validator_changes + 1
        return "new_validator" if self.validator_changes >= MIN_VALIDATOR_CHANGES else "different"

"""The rules that choose a miss's reason. `RULES` lists them in order, and the first that applies decides.

Each rule may rely on those before it not applying. A rule only reads the `Miss`: the classifier has
already updated its tables.
"""

from collections.abc import Callable

from ..http import cacheability
from .miss import NEVER_SEEN, Classification, Miss

STORING_SECONDS = 0.02  # a request this soon after a fetch may not find it stored yet
MIN_STORED_SECONDS = 30.0


def _uncacheable(miss: Miss) -> Classification | None:
    if miss.uncacheable is None:
        return None
    return miss.uncacheable, miss.was_avoidable(miss.uncacheable)


def _new_variant(miss: Miss) -> Classification | None:
    if miss.earlier is not NEVER_SEEN or miss.latest is None or not miss.fetched.varied:
        return None
    if miss.latest.uncacheable is not None and not miss.latest.was_served:
        return None
    is_same = miss.fetched.identity() == miss.latest.identity() and miss.fetched.has_validator
    return "vary", is_same and miss.latest.could_serve(miss.time)


def _new_query_string(miss: Miss) -> Classification | None:
    if miss.earlier is not NEVER_SEEN or miss.other_query is None or not miss.other_query.is_fresh(miss.time):
        return None
    return "query_variant", miss.other_query.could_serve(miss.time)


def _first_request(miss: Miss) -> Classification | None:
    return ("first_request", False) if miss.earlier is NEVER_SEEN else None


def _newly_cacheable(miss: Miss) -> Classification | None:
    """The last response could not be reused, so nothing has expired."""
    if miss.earlier.is_cacheable() or not miss.earlier.is_age_known:
        return None
    if miss.fetched.has_same_policy(miss.earlier):  # a hit on another variant has come since
        return None if miss.earlier.uncacheable is None else (miss.earlier.uncacheable, False)
    return "changed" if miss.fetched.is_cacheable() else "no_lifetime", False


def _purged(miss: Miss) -> Classification | None:
    had_copy = miss.earlier.is_stored or miss.earlier.was_served
    return ("purged", False) if miss.purged == "yes" and had_copy and miss.fetched.is_cacheable() else None


def _partial_fetch_without_fresh_copy(miss: Miss) -> Classification | None:
    if miss.is_whole or (miss.earlier.is_stored and miss.was_fresh):
        return None
    if not miss.fetched.is_cacheable():
        return "no_lifetime", False
    if not (miss.earlier.is_stored or miss.earlier.was_served):
        return "partial", False
    return "changed" if miss.similarity == "different" else "expired", False


def _invalidated(miss: Miss) -> Classification | None:
    return ("changed", False) if miss.latest is not None and miss.latest.is_invalidated else None


def _concurrent(miss: Miss) -> Classification | None:
    is_too_soon = miss.time < miss.earlier.arrived + STORING_SECONDS
    return ("concurrent", False) if is_too_soon and miss.earlier.is_age_known else None


def _partial_fetch_despite_fresh_copy(miss: Miss) -> Classification | None:
    if miss.is_whole:
        return None
    if miss.earlier.is_refused_by(miss.client):
        return "reload", False
    return miss.bypass or ("refetched" if miss.fetch.method == "HEAD" else "partial"), False


def _no_whole_copy(miss: Miss) -> Classification | None:
    had_copy = miss.earlier.is_stored or miss.earlier.was_served
    return ("partial", False) if not had_copy and miss.bypass is None else None


def _client_reload(miss: Miss) -> Classification | None:
    if not (miss.was_fresh and miss.earlier.is_refused_by(miss.client)):
        return None
    return "reload", miss.earlier.is_stored and miss.similarity == "same"


def _uncacheable_despite_hit(miss: Miss) -> Classification | None:
    """A cache that stored such responses would have served this one, so the hit was of an older copy."""
    reason = miss.fetched.uncacheable
    if reason is None or not (miss.was_fresh and miss.earlier.is_age_known):
        return None
    return reason, miss.was_avoidable(reason)


def _unstable_validator(miss: Miss) -> Classification | None:
    if miss.similarity != "new_validator":
        return None
    return "unstable_validator", miss.was_avoidable("unstable_validator")


def _changed_after_expiry(miss: Miss) -> Classification | None:
    if miss.similarity != "different" or (miss.was_fresh and miss.earlier.is_age_known):
        return None
    return "changed" if miss.fetched.is_cacheable() else "no_lifetime", False


def _expired_unchanged(miss: Miss) -> Classification | None:
    if miss.was_fresh:
        return None
    # A longer lifetime does not help a request that would have gone to the origin anyway.
    is_forced = miss.bypass is not None or cacheability.forces_revalidation(miss.client.request)
    is_avoidable = not is_forced and miss.was_avoidable("expired")
    return "expired" if miss.fetched.is_cacheable() else "no_lifetime", is_avoidable


def _age_unknown(miss: Miss) -> Classification | None:
    return None if miss.earlier.is_age_known else ("unknown", False)


def _bypassed(miss: Miss) -> Classification | None:
    return None if miss.bypass is None else (miss.bypass, miss.was_avoidable("expired"))


def _not_stored_after_peer_failure(miss: Miss) -> Classification | None:
    """Squid does not store what it fetches after a sibling has failed it, however large its store is."""
    return ("refetched", False) if miss.earlier.follows_peer_failure else None


def _varies_by_unrecorded_header(miss: Miss) -> Classification | None:
    response = miss.fetch.response
    headers = cacheability.varies_by(response.vary if response else None)
    if cacheability.can_distinguish_variants(miss.fetch.request, headers):
        return None
    return "vary", miss.similarity == "same"


def _changed_while_fresh(miss: Miss) -> Classification | None:
    """As after a purge that the tap did not see, or a deploy that removes Vary."""
    is_changed = miss.similarity == "different" or miss.fetched.varied != miss.earlier.varied
    return ("changed", False) if is_changed else None


def _cookie_not_stored(miss: Miss) -> Classification | None:
    """Squid stores a response that sets a cookie unless it is told not to, and no store evicts so soon."""
    response = miss.fetch.response
    if response is None or not response.set_cookie:
        return None
    if miss.earlier.was_served and not miss.earlier.fetches_since_hit:
        return None
    return ("set_cookie", True) if miss.time < miss.earlier.arrived + MIN_STORED_SECONDS else None


def _perhaps_purged(miss: Miss) -> Classification | None:
    return None if miss.purged is None else ("unknown", False)


RULES: tuple[Callable[[Miss], Classification | None], ...] = (
    _uncacheable,
    _new_variant,
    _new_query_string,
    _first_request,
    # From here on, there is an earlier response for this URL and variant.
    _newly_cacheable,
    _purged,
    _partial_fetch_without_fresh_copy,
    _invalidated,
    _concurrent,
    _partial_fetch_despite_fresh_copy,
    # From here on, the fetch is whole.
    _no_whole_copy,
    _client_reload,
    _uncacheable_despite_hit,
    _unstable_validator,
    _changed_after_expiry,
    _expired_unchanged,
    # From here on, the earlier response was still fresh.
    _age_unknown,
    _bypassed,
    _not_stored_after_peer_failure,
    _varies_by_unrecorded_header,
    _changed_while_fresh,
    _perhaps_purged,
    _cookie_not_stored,
)


def decide(miss: Miss) -> Classification:
    for rule in RULES:
        classification = rule(miss)
        if classification is not None:
            return classification
    # Nothing explains it, so the cache evicted the response or did not store it.
    return "partial" if miss.fetch.status == 206 else "refetched", True

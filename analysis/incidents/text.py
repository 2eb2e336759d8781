"""An incident's message: what changed, where and when, and what accounts for it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from ...events import Cell, Incident
from ..common.formatting import counted, duration, percent
from ..http.failures import ABANDONED, GATEWAY_ERROR, OPEN, RESET, TIMEOUT
from ..metrics.aggregator import MICROSECONDS
from ..miss_reasons.titles import TITLES
from .causes import Change, Window, example_of, top_directory
from .rules import RULES, Measure, all_fetches
from .scopes import PENDING, failed_fetches, failed_requests, hit_requests, unusual_misses

MAX_NAME = 80  # characters
USERS_GET = {
    ABANDONED: "give up waiting",
    OPEN: "are still waiting",
    RESET: "have their connections reset",
    "refused": "have their connections refused by the cache",
    "connect_timeout": "cannot connect to the cache",
}
ORIGIN_DOES = {
    "refused": "is unreachable: it refuses connections",
    "connect_timeout": "is unreachable: connections time out",
    TIMEOUT: "gives no response",
    OPEN: "gives no response",
    PENDING: "gives no response",
    RESET: "resets connections",
    GATEWAY_ERROR: "is down or times out, as the cache logs gateway errors",
}
MISSES_ARE = {
    "set_cookie": "began to send Set-Cookie",
    "no_store": "began to send Cache-Control: no-store",
    "private": "began to send Cache-Control: private",
    "no_lifetime": "stopped giving a lifetime",
    "vary": "began to be split by Vary",
    "unstable_validator": "began to change its ETag or Last-Modified at each fetch",
    "request_cookie": "began to be requested with cookies",
    "credentials": "began to be requested with credentials",
    "query_variant": "began to be requested with query strings that change nothing",
    "bypass": "began to bypass the cache",
    "not_stored": "stopped being stored",
    "purged": "is being purged",
    "first_request": "is being asked for new URLs",
}
# The reasons of a URL that was stored, and is fetched though nothing shows that it expired
LOST_REASONS = {"refetched", "evicted", "expired_or_evicted", "unknown"}
LOST = "is being fetched anew, as after a restart with an empty cache"
RESPONSE_REASONS = {
    "set_cookie",
    "no_store",
    "private",
    "no_lifetime",
    "vary",
    "unstable_validator",
    "not_stored",
}
GATEWAY_STATUSES = {"502", "503", "504"}
MIN_FALL = 0.05  # of the hit ratio, for a new reason's message to begin with it


Causes = dict[str, tuple[str, ...]]  # by dimension


class Symptom(NamedTuple):
    """A raised rule, in the scope that shows it best."""

    rule: str
    by: str
    group: str | None
    before: float | None


class Explanation(NamedTuple):
    message: str
    causes: Causes


def explain(symptoms: Sequence[Symptom], whole: Change, start: float, step: float) -> Explanation:
    """`symptoms` has the gravest first."""
    lead = symptoms[0]
    rule, rules = RULES[lead.rule], {each.rule: each for each in symptoms}
    if lead.rule == "no_traffic":
        usual = whole.calm.total(rule.whole) / max(step, whole.calm.seconds) * 60
        return Explanation(
            f"Traffic stopped at {clock(start)}. There had been {counted(round(usual), 'request')} a minute.",
            {},
        )
    change = whole.where(lead.by, [lead.group])
    measure = _excess_wait(change) if lead.rule == "origin_slow" else rule.part
    if lead.rule == "hit_ratio_fell" and change.excess(unusual_misses) > change.excess(measure) / 2:
        measure = unusual_misses  # ordinary misses come and go, and would only blur the picture
    causes = change.causes(measure, rule.whole)
    sentences = [f"{_subject(lead)}{_moved(lead, whole, step)} at {clock(start)}."]
    if lead.rule == "origin_failing":
        users = _users_get(whole, causes) or "No user has had a failure so far."
        sentences = [_origin(change, causes, f" since {clock(start)}"), users]
    elif lead.rule == "users_failing":
        sentences += [_users_get(change, causes), _at_fault(change, whole, causes)]
    elif lead.rule == "origin_slow":
        sentences.append(_users_wait(whole))
    else:
        reasons = causes["reason"] = change.leading("reason", measure, 3)
        if RESPONSE_REASONS & set(reasons) or LOST_REASONS & set(reasons):  # no user is to blame for those
            causes["client"] = causes["user_agent"] = ()
    sentences.append(_part(lead, change, causes, measure))
    other = "origin_load" if rule.severity == "warning" else None if "origin" in causes else "origin_slow"
    if other in rules and other != lead.rule:
        text = _moved(rules[other], whole, step)
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    message = " ".join(filter(None, sentences))
    if lead.group is None:
        message = message[0].upper() + message[1:]
    return Explanation(message, {by: names for by, names in causes.items() if names})


def ending(incident: Incident) -> str:
    """Empty while it lasts."""
    if incident.end is None:
        return ""
    return f"It ended at {clock(incident.end)}, after {duration(incident.end - incident.start)}."


def page_query(incident: Incident) -> str:
    """Selects its time on the status page: up to the present, while it lasts."""
    until = "" if incident.end is None else f"&until={incident.end:.0f}"
    return f"?since={incident.start:.0f}{until}"


def clock(ts: float) -> str:
    try:
        return f"{datetime.fromtimestamp(ts, UTC):%H:%M:%S} UTC"
    except (ValueError, OverflowError, OSError):
        return f"{ts:.0f}"


def _subject(symptom: Symptom) -> str:
    if symptom.group is None:
        return ""
    kind = "" if symptom.by == "site" else f"{symptom.by.capitalize()} "
    return f"{kind}{_short(symptom.group)}: "


def _moved(symptom: Symptom, whole: Change, step: float) -> str:
    change = whole.where(symptom.by, [symptom.group])
    if symptom.rule == "new_miss_reason":  # what it does to the hit ratio says more than its own figure
        calm = _hit_ratio(change.calm)
        symptom = symptom._replace(rule="hit_ratio_fell", before=calm)
        if calm - _hit_ratio(change.bad) < MIN_FALL:
            return "a new reason for misses appeared"
    rule = RULES[symptom.rule]
    size = change.bad.seconds / step if symptom.rule == "origin_load" else change.bad.total(rule.whole)
    now = rule.format(rule.figure(change.bad.total(rule.part) / max(1.0, size), step))
    now += " of requests" * (symptom.rule == "users_failing")
    if symptom.before is None:
        return f"{rule.label} were {now}"
    verb = "fell" if symptom.rule == "hit_ratio_fell" else "rose"
    return f"{rule.label} {verb} from {rule.format(symptom.before)} to {now}"


def _hit_ratio(window: Window) -> float:
    return window.total(hit_requests) / max(1.0, window.total(RULES["hit_ratio_fell"].whole))


def _users_get(change: Change, causes: Causes) -> str:
    statuses = change.leading("status", failed_requests, 3) if change.excess(failed_requests) >= 1 else ()
    causes["status"] = statuses
    codes = " or ".join(each for each in statuses if each not in USERS_GET)
    effects = [f"get {codes}"] * bool(codes) + [USERS_GET[each] for each in statuses if each in USERS_GET]
    return f"Users {' or '.join(effects)}." * bool(effects)


def _at_fault(change: Change, whole: Change, causes: Causes) -> str:
    """Whether that is the origin or the cache."""
    failed = change.excess(failed_requests)
    # A failed connection or an open fetch has no site.
    fetches = change if change.excess(_unanswered) >= failed / 2 else whole
    if fetches.excess(_unanswered) >= max(1.0, failed / 20):
        return _origin(fetches, causes)
    if not _is_caches_fault(change):
        return ""
    if GATEWAY_STATUSES & set(causes["status"]):
        return "The cache makes no fetch for them: it may have marked its origin as down, or be at a limit."
    return "No origin is failing, so look at the cache."


def _users_wait(whole: Change) -> str:
    before, now = (
        duration(
            each.total(lambda cell: cell.wait) / MICROSECONDS / max(1.0, each.total(lambda cell: cell.timed))
        )
        for each in whole
    )
    return f"Users wait {now} on average ({before} before)."


def _origin(change: Change, causes: Causes, when: str = "") -> str:
    origins = causes["origin"] = change.leading("origin", _unanswered, 3)
    bad = change.bad.where("origin", origins) if origins else change.bad
    totals = bad.totals("origin_status", _unanswered)
    status = max(sorted(totals), key=totals.__getitem__, default=OPEN)
    does = ORIGIN_DOES.get(status, f"answers {status}")
    share = percent(bad.total(_unanswered) / max(1.0, bad.total(all_fetches)))
    subject = f"The origin {' or '.join(map(_short, origins))}" if origins else "Each of several origins"
    return f"{subject} {does} ({share} of fetches have failed{when})."


def _is_caches_fault(change: Change) -> bool:
    """Only if most failed requests made no fetch, and other requests show that fetches can be seen."""
    unfetched = change.bad.where("origin", [None]).total(failed_requests)
    return (
        any(each.total(all_fetches) for each in change) and unfetched > change.bad.total(failed_requests) / 2
    )


def _part(lead: Symptom, change: Change, causes: Causes, measure: Measure) -> str:
    """The smallest part of the traffic that accounts for the change."""
    part = change
    for by in ("site", "prefix", "content_type", "cache", "client", "user_agent", "reason"):
        if causes.get(by):
            part = part.where(by, causes[by])
    reasons = causes.get("reason", ())
    place, sender = _place(lead, causes), _sender(causes)
    if not (place or sender or reasons):
        return ""
    is_counted = all_fetches if lead.rule in ("origin_slow", "origin_failing", "origin_load") else measure
    details = counted(round(part.bad.total(is_counted)), "request")
    if example := example_of(part.bad, is_counted):
        details += f", such as {_short(example)}"
    is_lost = LOST_REASONS & set(reasons) and set(reasons) <= {*LOST_REASONS, "first_request", "expired"}
    does = LOST if is_lost else MISSES_ARE.get(reasons[0]) if len(reasons) == 1 else None
    if does and (reasons == ("first_request",) or _had_hits(change, causes)):
        return f"{place or 'The site'} {does}{sender and f' by {sender}'} ({details})."
    why = " and ".join(TITLES.get(each, each).lower() for each in reasons)  # type: ignore[call-overload]
    parts = filter(None, [place and f"in {place}", sender and f"from {sender}"])
    where = f"It is {' '.join(parts)}" if place or sender else "The misses are"
    return f"{where}{f': {why}' if why else ''} ({details})."


def _had_hits(change: Change, causes: Causes) -> bool:
    """If those paths never had, they are only asked for more often."""
    calm = change.calm.where("prefix", causes["prefix"]) if "prefix" in causes else change.calm
    return calm.total(hit_requests) > 0


def _place(lead: Symptom, causes: Causes) -> str:
    prefixes = causes.get("prefix", ())
    if len(prefixes) > 3:
        prefixes = (top_directory(prefixes[0]),)
    own = lead.group if lead.by == "site" and lead.group else ""
    names = (
        [name.removeprefix(own) for name in prefixes] or causes.get("site") or causes.get("content_type", ())
    )
    place = " and ".join(map(_short, names))
    caches = " and ".join(map(_short, causes.get("cache", ())))
    return f"{place} on cache {caches}" if place and caches else place or (caches and f"cache {caches}")


def _sender(causes: Causes) -> str:
    client, agent = (_short(causes[by][0]) if causes.get(by) else "" for by in ("client", "user_agent"))
    return (
        f'client {client} ("{agent}")'
        if client and agent
        else f'"{agent}"'
        if agent
        else client and f"client {client}"
    )


def _excess_wait(change: Change) -> Measure:
    """Counts the fetches that took over twice the calm mean."""
    mean = change.calm.total(lambda cell: cell.fetch_wait) / max(
        1.0, change.calm.total(lambda cell: cell.fetches_timed)
    )
    return lambda cell: cell.fetches_timed if cell.fetch_wait > 2 * mean * cell.fetches_timed else 0


def _unanswered(cell: Cell) -> float:
    """Users may give up before their fetches have been open for long enough to count as failed."""
    return cell.fetches if cell.origin_status == PENDING else failed_fetches(cell)


def _short(name: str) -> str:
    return name if len(name) <= MAX_NAME else f"{name[: MAX_NAME // 2]}..{name[-MAX_NAME // 2 :]}"

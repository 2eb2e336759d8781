"""The fetches under one cache key, as a change would define it: do they agree, and would a copy serve them?

Each fetch has an *asker*: whatever the change would no longer tell apart, such as the user, a header or a
parameter. Content is *proven* to be independent of that once enough different askers have got the same. New
content is a *doubt*. The doubt is lifted if the old content had been shared and the new one is too, since
that is how a page changes over time. Any other difference *refutes* the change for good.

The sums of a scope's evidence are `hits`, `stale` (hits that would have had old content), `proven` (keys) and
`doubts`. A scope with any doubt is never advised.
"""

from collections.abc import Hashable

from ..findings.evidence_collector import EvidenceCollector, add_sum
from .fetch import UNCHANGED, Fetch

Asker = tuple[Hashable, ...]
Scopes = tuple[tuple[str, str], ...]  # each a kind of finding and a scope

MAX_SCOPES = 16  # of one history


class History:
    def __init__(self, content: int | None, asker: Asker, fetched: float, arrived: float) -> None:
        self.content = content
        self.previous: int | None = None
        self.askers: tuple[Asker, ...] = (asker,)  # different ones that got `content`
        self.is_proven = self.is_in_doubt = False
        self.has_warned = False  # its doubt counts against its whole site
        self.is_tentative = False  # its content may be old or personal, so a difference proves nothing
        self.is_refuted = content is None
        self.scopes: Scopes = ()  # that its evidence goes to
        self.all_scopes: Scopes = ()  # that it has ever gone to, and so its doubts do
        # The copy that the changed cache would hold
        self.stored, self.stored_for = content, asker
        self.fetched, self.arrived = fetched, arrived
        # What tells it from the other histories of its URL
        self.mode: Hashable = None
        self.cache: Hashable = None
        self.variant: Hashable = None
        self.basis: Hashable = None

    def use(self, scopes: Scopes) -> None:
        """Sends further evidence to these scopes, unless the present ones have a doubt yet to be lifted."""
        if scopes != self.scopes and not self.is_in_doubt:
            new = tuple([scope for scope in scopes if scope not in self.all_scopes])
            self.scopes, self.is_proven = (
                scopes if len(self.all_scopes) < MAX_SCOPES or not new else (),
                False,
            )
            self.all_scopes += new if self.scopes else ()

    def observe(self, fetch: Fetch, asker: Asker, needed: int, evidence: EvidenceCollector) -> None:
        """Compares the content with the last. `needed` different askers are a proof."""
        content = fetch.content
        if self.is_refuted or content == UNCHANGED:
            return
        if self.content == UNCHANGED and content is not None:
            self.content, self.askers = content, (asker,)
        elif content == self.content:
            if len(self.askers) < needed and _is_new(asker, self.askers):
                self.askers += (asker,)
            if self.is_in_doubt and len(self.askers) > 1:
                self.is_in_doubt = False
                self._doubt(-1, fetch.site, evidence)
        elif content is None or content == self.previous or len(self.askers) < 2:
            self.refute(fetch.site, evidence)
        else:
            self.previous, self.content, self.askers = self.content, content, (asker,)
            self.is_in_doubt = True
            self._doubt(1, fetch.site, evidence)

    def refute(self, site: str | None, evidence: EvidenceCollector) -> None:
        if not self.is_refuted:
            self.is_refuted = True
            self._doubt(1, site, evidence)

    def replay(self, fetch: Fetch, asker: Asker, lifetime: float) -> bool:
        """Whether the changed cache would have had a fresh copy. If not, it stores this one."""
        if fetch.time < self.arrived:
            return fetch.software in ("varnish", "traffic_server")  # these wait for a fetch in flight
        if fetch.time < self.fetched + lifetime:
            return True
        self.stored, self.stored_for = self.content, asker
        self.fetched, self.arrived = fetch.time, fetch.arrived
        return False

    def record(self, fetch: Fetch, is_hit: bool, needed: int, evidence: EvidenceCollector) -> None:
        """Adds a repeated fetch to the evidence of its scopes."""
        if not self.is_proven and len(self.askers) >= needed:
            self.is_proven = True
            self.add("proven", 1, fetch, evidence)
        if is_hit:
            for kind, scope in self.scopes:
                pending = evidence.pending_for(kind, fetch.site, scope)
                fetch.count_as_hit(pending)
                if self.stored != self.content and self.stored != UNCHANGED:
                    add_sum(pending, "stale", 1)

    def add(self, name: str, value: int, fetch: Fetch, evidence: EvidenceCollector) -> None:
        for kind, scope in self.scopes:
            add_sum(evidence.pending_for(kind, fetch.site, scope), name, value)

    def _doubt(self, value: int, site: str | None, evidence: EvidenceCollector) -> None:
        for kind, scope in self.all_scopes:
            add_sum(evidence.pending_for(kind, site, scope), "doubts", value)


def _is_new(asker: Asker, known: tuple[Asker, ...]) -> bool:
    """Whether it differs from each known one, in every part that either has."""
    for other in known:
        if other == asker:
            return False
        for index in range(min(len(asker), len(other))):
            if asker[index] is not None and asker[index] == other[index]:
                return False
    return True

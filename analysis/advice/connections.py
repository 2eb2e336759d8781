"""Finding: the cache opens a connection for each fetch."""

from ...events import Clue, Tally
from ..findings.detector import Finding, FindingKind
from ..http.software import Software
from ..snippets.rendering import for_caches
from .selection import parameters_for, saving


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    parameters = parameters_for(evidence)
    can_keep_alive = parameters.module in ("proxy", "fastcgi")
    return saving(
        evidence if can_keep_alive else [],
        total,
        "waited for a new connection to the origin, when one had just been closed",
        "Keep connections to the origin open, and check that the origin allows it.",
        "Each idle connection holds a worker of PHP-FPM or a prefork server. The origin's idle timeout "
        "should be the longer one. Leave Connection as it is in a location for WebSockets.",
        for_caches(software, "keep_alive", parameters),
    )


NO_KEEP_ALIVE = FindingKind("No keep-alive to the origin", "saving", advise=_advise)

"""Whether cooperation between caches pays in bytes: above 1, it does."""

from .definitions import Metric, classified

cooperation_efficiency = Metric(
    label="Peer efficiency",
    meaning="Bytes fetched from peers' stores for each byte spent on asking",
    # With no classified request, peer hits could not have been seen, and 0 would be wrong.
    from_tally=lambda tally: (
        (tally.peer_bytes, tally.query_bytes + tally.digest_bytes) if classified(tally) else None
    ),
    samples=lambda tally: tally.queries,
    unit="count",
    has_own_chart=False,
)

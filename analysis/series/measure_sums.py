"""Adds up any number of per-second aggregates into a bounded number that give the same report."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import add
from typing import Any

from ...events import Measure, Tally
from ..metrics.clustering import BATCHES
from ..metrics.strata import REST
from ..metrics.totals import OTHERS

MAX_GROUPS = 10_000  # pairs of cache and site
MAX_SUMS = 20_000  # past this, a group's seconds are not kept apart by batch
MAX_STRATA = 100_000


def summed_measures(measures: Iterable[Measure]) -> list[Measure]:
    """Seconds stay apart by batch, which the margins of error need. The first and last times are kept."""
    grouped: dict[tuple[str | None, str | None, float], list[Measure]] = defaultdict(list)
    first_batches: dict[tuple[str | None, str | None], float] = {}
    end = None
    for measure in measures:
        group, batch = (measure.cache, measure.site), measure.ts % BATCHES
        if group not in first_batches and len(first_batches) >= MAX_GROUPS:
            group = (measure.cache, OTHERS)
        first = first_batches.setdefault(group, batch)
        has_room = (*group, batch) in grouped or len(grouped) < MAX_SUMS
        grouped[*group, batch if has_room else first].append(measure)
        end = measure.ts if end is None else max(end, measure.ts)
    sums, room = [], MAX_STRATA
    for (cache, site, _), parts in grouped.items():
        total = merged_measure(parts, min(part.ts for part in parts), cache, site)
        for stratum in list(total.strata)[max(0, room) :]:
            _add(total.strata, [(REST, total.strata.pop(stratum))])
        room -= len(total.strata)
        sums.append(total)
    return sums if end is None else [*sums, Measure(end, None, None, Tally())]


def merged_measure(parts: Sequence[Measure], ts: float, cache: str | None, site: str | None) -> Measure:
    total = Measure(ts, cache, site, Tally.sum(part.tally for part in parts))
    for name in Measure.__struct_fields__:
        if isinstance(table := getattr(total, name), dict):
            for part in parts:
                _add(table, getattr(part, name).items())
    return total


def _add(table: dict[Any, Any], items: Iterable[tuple[Any, Any]]) -> None:
    for key, amount in items:
        if (known := table.get(key)) is None:
            table[key] = amount
        else:
            table[key] = tuple(map(add, known, amount)) if isinstance(amount, tuple) else known + amount

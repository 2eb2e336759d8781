"""Adds up the strata's sums over a recording, for the report's `strata`."""

from collections import Counter, defaultdict
from operator import add
from typing import Any

from ...events import Measure
from .clustering import BATCHES, design_effects
from .strata import COLUMNS, REST, STRATA_VERSION
from .totals import OTHERS

MAX_STRATA = 10_000  # kept; each takes about 2 kB
MAX_LISTED = 1000
WIDTH = len(COLUMNS)

Key = tuple[str | None, int]  # a site and a stratum's number


class StrataTable:
    """For each stratum, one flat list of its sums in each batch of seconds."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.strata: dict[Key, list[int]] = {}

    def copy(self) -> "StrataTable":
        clone = StrataTable(self.counters)
        clone.strata = {key: list(sums) for key, sums in self.strata.items()}
        return clone

    def add(self, measure: Measure) -> None:
        if not measure.strata:
            return
        start = int(measure.ts % BATCHES) % BATCHES * WIDTH
        for stratum, amounts in measure.strata.items():
            key = measure.site, stratum
            sums = self.strata.get(key)
            if sums is None:
                sums = self.strata[key] = [0] * (BATCHES * WIDTH)
            for column in range(WIDTH):
                if amount := amounts[column]:
                    sums[start + column] += amount
        if len(self.strata) > MAX_STRATA:
            kept = _busiest(self.strata, MAX_STRATA // 3)  # each may bring a row for the rest of its site
            self.counters["evicted.stratum"] += len(self.strata.keys() - kept.keys())
            self.strata = kept

    def figures(self) -> dict[str, Any]:
        sites: dict[str | None, dict[int, list[int]]] = defaultdict(dict)
        listed = _busiest(self.strata, MAX_LISTED)
        for key, sums in listed.items():
            sites[key[0]][key[1]] = sums
        return {
            "version": STRATA_VERSION,
            "columns": ["stratum", *COLUMNS],
            "design_effects": design_effects([sums for key, sums in listed.items() if key[1] != REST]),
            "sites": [_site(name, strata) for name, strata in sites.items()],
        }


def _site(name: str | None, strata: dict[int, list[int]]) -> dict[str, Any]:
    return {
        "name": name,
        "design_effects": design_effects([sums for stratum, sums in strata.items() if stratum != REST]),
        "rows": [[stratum, *_totals(strata[stratum])] for stratum in sorted(strata)],
    }


def _totals(sums: list[int]) -> list[int]:
    return [sum(sums[column::WIDTH]) for column in range(WIDTH)]


def _busiest(strata: dict[Key, list[int]], count: int) -> dict[Key, list[int]]:
    """Keeps `count` strata. The others are added to the rest of their site if it is kept, else to OTHERS."""
    ranked = sorted(strata, key=lambda key: (key[1] == REST, -sum(strata[key][::WIDTH]), repr(key)))
    kept = {key: strata[key] for key in ranked[:count] if key[1] != REST}
    sites = {key[0] for key in kept}
    for key in ranked[len(kept) :]:
        rest = key[0] if key[0] in sites else OTHERS, REST
        kept[rest] = list(map(add, kept[rest], strata[key])) if rest in kept else strata[key]
    return kept

"""The recommendation, assumptions and warnings of the `size` study."""

from collections.abc import Sequence
from typing import Any

from ...common.formatting import counted, duration, percent, size
from ..simulator.policy_registry import ReplayJob
from ..trace.columns import Trace

Row = dict[str, Any]

MIN_POLICY_GAIN = 0.01  # a smaller gain is no reason to change policy
TOLERANCE = 0.03  # between the simulated and the measured hit ratio
TARGET_HIT_SHARE = 0.9
FEW_REQUESTS = 10_000
SHORT_SECONDS = 3600


class SizeCurves:
    """The replay results by policy and size.

    The size recommendation follows the primary policy: the first one requested, by default LRU.
    """

    def __init__(self, results: list[Row], unlimited: Row, measured: Row | None) -> None:
        self.results, self.unlimited, self.measured = results, unlimited, measured
        self.by_policy: dict[str, list[Row]] = {}
        for row in sorted(results, key=lambda row: row["size"]):
            self.by_policy.setdefault(row["policy"], []).append(row)
        self.primary = self.by_policy[results[0]["policy"]]
        self.knee = self._knee()
        self.chosen = self.knee or self.primary[-1]
        self.at_chosen_size = [row for row in results if row["size"] == self.chosen["size"]]

    def _knee(self) -> Row | None:
        """Return the point furthest above the line from size 0 to the largest cache that could fill."""
        best = max(row["hits"] for row in self.primary)
        if len(self.primary) < 3 or not best:
            return None
        largest = min(self.primary[-1]["size"], self.unlimited["peak_bytes"])
        useful = [row for row in self.primary if row["hits"]]
        return max(useful, key=lambda row: row["hits"] / best - row["size"] / largest)


def recommendation(curves: SizeCurves) -> list[str]:
    chosen, unlimited = curves.chosen, curves.unlimited
    if not unlimited["hits"]:
        return ["No size or policy gives a hit: nothing that may be stored is asked for again while fresh."]
    sentences = [f"At {size(chosen['size'])}, {chosen['policy']} {_performance_text(chosen)}."]
    if curves.knee:
        sentences[0] += " That is the knee of the curve, past which more room buys less."
        enough = next(
            (row for row in curves.primary if row["hits"] >= TARGET_HIT_SHARE * unlimited["hits"]), None
        )
        if enough and enough["size"] > chosen["size"]:
            sentences.append(f"Nine tenths of the possible hits take {size(enough['size'])}.")
    sentences.append(
        f"A cache with no limit holds {size(unlimited['peak_bytes'])} and {_performance_text(unlimited)}."
    )
    if len(curves.at_chosen_size) > 1:
        sentences += _policy_advice(curves)
    return sentences


def _performance_text(row: Row) -> str:
    text = f"serves {percent(row['hit_ratio'])} of requests"
    if row["byte_hit_ratio"] is not None:
        text += f" and {percent(row['byte_hit_ratio'])} of bytes"
    if (saved := row["rtt_saved"]) is not None:
        text += f", {'saving' if saved >= 0 else 'adding'} {percent(abs(saved))} of the waiting"
    return text


def _policy_advice(curves: SizeCurves) -> list[str]:
    chosen, sentences = curves.chosen, {}
    for key, aim in (("hit_ratio", "hits"), ("byte_hit_ratio", "bytes")):
        best = max(curves.at_chosen_size, key=lambda row: row[key] or 0)
        if (best[key] or 0) - (chosen[key] or 0) >= MIN_POLICY_GAIN and best["policy"] not in sentences:
            sentences[best["policy"]] = (
                f"For {aim}, {best['policy']} is best at {size(best['size'])}: it {_performance_text(best)}."
            )
    return list(sentences.values()) or [
        f"No other policy gains a point over {chosen['policy']} at that size."
    ]


def warnings(trace: Trace, curves: SizeCurves) -> list[str]:
    sentences = []
    if len(trace) < FEW_REQUESTS or trace.seconds < SHORT_SECONDS:
        sentences.append(
            f"The trace is too short to size a cache by: {counted(len(trace), 'request')} in "
            f"{duration(trace.seconds)}. A longer one would call for more room. Record a day."
        )
    if cold := [row for row in curves.primary if not row["warmed"] and row["hits"]]:
        row = cold[0]
        sentences.append(
            f"The trace is too short to warm a cache of {size(row['size'])} or more, which had evicted "
            f"nothing by halfway. Its hit ratio is {percent(row['hit_ratio'])} in all, and "
            f"{percent(row['late_hit_ratio'])} in the second half."
        )
    if measured := curves.measured:
        if measured["hit_ratio"] > curves.unlimited["hit_ratio"] + TOLERANCE:
            sentences.append(
                f"The real cache hit {percent(measured['hit_ratio'])}, more than any size does here. It was "
                "warm from the start, or it serves what the headers do not allow. These figures are too low."
            )
        if measured["peer_hit_ratio"]:
            sentences.append(
                f"Peers served another {percent(measured['peer_hit_ratio'])} of requests, which count as "
                "misses here. `cachetap whatif mesh` studies cooperation."
            )
    return sentences


def assumptions(trace: Trace, job: ReplayJob, policies: Sequence[str]) -> list[str]:
    behaviour = job.behaviour
    sentences = ["The cache starts empty, and every request counts. A revalidation is not a hit."]
    if len(trace.caches) > 1:
        sentences.append(
            f"Each of the {len(trace.caches)} caches has this size, and serves its own requests alone."
        )
    if trace.lifetime:
        sentences.append(
            "Copies expire as their headers say. One with no known lifetime lasts until it changes."
        )
    else:
        sentences.append("The trace gives no lifetimes, so copies never expire. A real cache would hit less.")
    if trace.rtt:
        sentences.append(
            "Requests that arrive during a fetch share it, and no copy is served after it expires."
        )
    if trace.status:
        sentences.append(
            f"Reloads {'are ignored' if behaviour.ignores_reloads else 'go to the origin'}. A miss for a "
            "range, a HEAD or a conditional request stores "
            f"{'the object' if behaviour.fetches_whole else 'nothing'}."
        )
    overhead_text = f"An object takes its body's size and {size(behaviour.overhead)} more"
    if behaviour.overhead or behaviour.page > 1:
        sentences.append(
            overhead_text + (f", in pages of {size(behaviour.page)}." if behaviour.page > 1 else ".")
        )
    else:
        sentences.append(
            "An object takes only its body's size. `--overhead` and `--page` add what a real store needs."
        )
    if job.times:
        sentences.append(
            f"A request whose outcome changes takes {duration(job.times.hit)} and its transfer as a hit, and "
            f"otherwise its origin's time and {duration(job.times.miss_extra)}."
        )
    else:
        sentences.append("The trace gives no origin times, so the time saved is not known.")
    if any(policy.startswith("gdstar") for policy in policies):
        sentences.append(f"GD* uses β = {job.beta:.2f}.")
    return sentences

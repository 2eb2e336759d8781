"""What the curves of the `size` study mean, in words."""

from collections.abc import Sequence
from typing import Any

from ...common.formatting import counted, duration, percent, size
from ..simulator.policy_registry import Job
from ..trace.columns import Trace

Row = dict[str, Any]

MATTERS = 0.01  # a smaller gain is no reason to change policy
TOLERANCE = 0.03  # between the simulated and the measured hit ratio
MOST = 0.9
FEW_REQUESTS = 10_000
SHORT_SECONDS = 3600


class Curves:
    """The advice on size follows the first policy, which is LRU unless others were asked for."""

    def __init__(self, results: list[Row], unlimited: Row, measured: Row | None) -> None:
        self.results, self.unlimited, self.measured = results, unlimited, measured
        self.by_policy: dict[str, list[Row]] = {}
        for row in sorted(results, key=lambda row: row["size"]):
            self.by_policy.setdefault(row["policy"], []).append(row)
        self.first = self.by_policy[results[0]["policy"]]
        self.knee = self._knee()
        self.chosen = self.knee or self.first[-1]
        self.rivals = [row for row in results if row["size"] == self.chosen["size"]]

    def _knee(self) -> Row | None:
        """The point furthest above the straight line from no cache to the largest that could be filled."""
        best = max(row["hits"] for row in self.first)
        if len(self.first) < 3 or not best:
            return None
        largest = min(self.first[-1]["size"], self.unlimited["peak_bytes"])
        useful = [row for row in self.first if row["hits"]]
        return max(useful, key=lambda row: row["hits"] / best - row["size"] / largest)


def advice(curves: Curves) -> list[str]:
    chosen, top = curves.chosen, curves.unlimited
    if not top["hits"]:
        return ["No size or policy gives a hit: nothing that may be stored is asked for again while fresh."]
    said = [f"At {size(chosen['size'])}, {chosen['policy']} {_achieves(chosen)}."]
    if curves.knee:
        said[0] += " That is the knee of the curve, past which more room buys less."
        enough = next((row for row in curves.first if row["hits"] >= MOST * top["hits"]), None)
        if enough and enough["size"] > chosen["size"]:
            said.append(f"Nine tenths of the possible hits take {size(enough['size'])}.")
    said.append(f"A cache with no limit holds {size(top['peak_bytes'])} and {_achieves(top)}.")
    if len(curves.rivals) > 1:
        said += _on_policy(curves)
    return said


def _achieves(row: Row) -> str:
    text = f"serves {percent(row['hit_ratio'])} of requests"
    if row["byte_hit_ratio"] is not None:
        text += f" and {percent(row['byte_hit_ratio'])} of bytes"
    if (saved := row["rtt_saved"]) is not None:
        text += f", {'saving' if saved >= 0 else 'adding'} {percent(abs(saved))} of the waiting"
    return text


def _on_policy(curves: Curves) -> list[str]:
    chosen, said = curves.chosen, {}
    for key, aim in (("hit_ratio", "hits"), ("byte_hit_ratio", "bytes")):
        best = max(curves.rivals, key=lambda row: row[key] or 0)
        if (best[key] or 0) - (chosen[key] or 0) >= MATTERS and best["policy"] not in said:
            said[best["policy"]] = (
                f"For {aim}, {best['policy']} is best at {size(best['size'])}: it {_achieves(best)}."
            )
    return list(said.values()) or [f"No other policy gains a point over {chosen['policy']} at that size."]


def cautions(trace: Trace, curves: Curves) -> list[str]:
    said = []
    if len(trace) < FEW_REQUESTS or trace.seconds < SHORT_SECONDS:
        said.append(
            f"The trace is too short to size a cache by: {counted(len(trace), 'request')} in "
            f"{duration(trace.seconds)}. A longer one would call for more room. Record a day."
        )
    if cold := [row for row in curves.first if not row["warmed"] and row["hits"]]:
        row = cold[0]
        said.append(
            f"The trace is too short to warm a cache of {size(row['size'])} or more, which had evicted "
            f"nothing by halfway. Its hit ratio is {percent(row['hit_ratio'])} in all, and "
            f"{percent(row['late_hit_ratio'])} in the second half."
        )
    if real := curves.measured:
        if real["hit_ratio"] > curves.unlimited["hit_ratio"] + TOLERANCE:
            said.append(
                f"The real cache hit {percent(real['hit_ratio'])}, more than any size does here. It was "
                "warm from the start, or it serves what the headers do not allow. These figures are too low."
            )
        if real["peer_hit_ratio"]:
            said.append(
                f"Peers served another {percent(real['peer_hit_ratio'])} of requests, which count as misses "
                "here. `cachetap whatif mesh` studies cooperation."
            )
    return said


def assumptions(trace: Trace, job: Job, policies: Sequence[str]) -> list[str]:
    habits = job.habits
    said = ["The cache starts empty, and every request counts. A revalidation is not a hit."]
    if len(trace.caches) > 1:
        said.append(
            f"Each of the {len(trace.caches)} caches has this size, and serves its own requests alone."
        )
    if trace.lifetime:
        said.append("Copies expire as their headers say. One with no known lifetime lasts until it changes.")
    else:
        said.append("The trace gives no lifetimes, so copies never expire. A real cache would hit less.")
    if trace.rtt:
        said.append("Requests that arrive during a fetch share it, and no copy is served after it expires.")
    if trace.status:
        said.append(
            f"Reloads {'are ignored' if habits.ignores_reloads else 'go to the origin'}. A miss for a range, "
            f"a HEAD or a conditional request stores {'the object' if habits.fetches_whole else 'nothing'}."
        )
    room = f"An object takes its body's size and {size(habits.overhead)} more"
    if habits.overhead or habits.page > 1:
        said.append(room + (f", in pages of {size(habits.page)}." if habits.page > 1 else "."))
    else:
        said.append(
            "An object takes only its body's size. `--overhead` and `--page` add what a real store needs."
        )
    if job.times:
        said.append(
            f"A request whose outcome changes takes {duration(job.times.hit)} and its transfer as a hit, and "
            f"otherwise its origin's time and {duration(job.times.miss_extra)}."
        )
    else:
        said.append("The trace gives no origin times, so the time saved is not known.")
    if any(policy.startswith("gdstar") for policy in policies):
        said.append(f"GD* uses β = {job.beta:.2f}.")
    return said

"""Builds reports from scripted requests, through the real aggregator and report builder."""

import math
from collections import Counter

import msgspec

from cachetap.analysis.comparison.result import compare
from cachetap.analysis.comparison.saved_report import parse
from cachetap.analysis.metrics.aggregator import Aggregator
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.events import Baseline, Chain, ResponseHeaders, Transaction
from cachetap.events.chains import Stated
from tests.analysis.metrics.records import CACHE


def request(
    path, outcome, time=0.0, *, site="shop", wait=None, size=1000, status=200, method="GET", **headers
):
    """Unless `wait` is given, a hit takes 1 ms and anything else 100 ms. Only a miss costs origin bytes."""
    wait = wait or (0.001 if outcome == "hit" else 0.1)
    client = Transaction(time, time + wait, "user", 1, CACHE.address, 80, method, site=site, path=path)
    if status is not None:
        client.status, client.response_bytes, client.response = status, size, ResponseHeaders(**headers)
        client.response_start = client.end
    else:
        client.closed_by = "client"
    stated = Stated(None if status is None else wait, None, size * (outcome == "miss"), 0)
    return Chain(client, CACHE, outcome, baseline=Baseline("fetch", 0.1, None, size), stated=stated)


def repeats(path, hits, misses, **fields):
    """A first miss, and then these repeats, spread evenly over eight seconds."""
    outcomes = ["miss"] * (1 + misses) + ["hit"] * hits
    return [request(path, outcome, number % 8, **fields) for number, outcome in enumerate(outcomes)]


def measures_of(chains, verdicts=()):
    aggregator = Aggregator({})
    aggregator.add_chains(chains)
    for verdict in verdicts:
        aggregator.add_verdict(verdict)
    return aggregator.take(math.inf)


def report_of(chains, verdicts=()):
    builder = ReportBuilder(Counter())
    for measure in measures_of(chains, verdicts):
        builder.add(measure)
    return builder.figures()


def compared(*sides):
    """Each side is a list of chains, or a report."""
    reports = (report_of(side) if isinstance(side, list) else side for side in sides)
    return compare(*(parse("report", msgspec.json.encode(report)) for report in reports))


def verdicts_of(changes):
    return {name: change["verdict"] for name, change in changes.items()}

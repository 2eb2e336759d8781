"""Findings from entry points: how they run, and how their mistakes are reported."""

import json
import math
import sys
from collections import Counter
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType
from unittest.mock import ANY

import pytest

from cachetap.analysis import advice
from cachetap.analysis.findings.detector import Finding, FindingKind
from cachetap.analysis.findings.dispatch import Dispatcher
from cachetap.analysis.findings.registry import FINDINGS
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.events import Clue, decode_batch, encode_batch
from cachetap.events.plugins import registry
from tests.cli.running import SAMPLE, cachetap, output_of

from ..traffic import Traffic

NGINX, NGINX_LOG = SAMPLE.with_name("nginx.pcap.gz"), SAMPLE.with_name("nginx.nginx.log")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Registers each keyword argument as an entry point."""

    def forget():
        registry.installed.cache_clear()
        for cached in ("_loaded", "_plug_ins"):
            vars(FINDINGS).pop(cached, None)

    def install(**kinds):
        module = ModuleType("my_findings")
        vars(module).update(kinds)
        monkeypatch.setitem(sys.modules, "my_findings", module)
        folder = tmp_path / "site/mine-1.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text("Name: mine\nVersion: 1\n")
        lines = ["[cachetap.findings]", *(f"{name} = my_findings:{name}" for name in kinds)]
        (folder / "entry_points.txt").write_text("\n".join(lines))
        monkeypatch.syspath_prepend(folder.parent)
        forget()

    yield install
    forget()


def detector(**methods):
    def start(self, context):
        self.evidence = context.evidence

    return type("Detector", (), {"__init__": start, **methods})


def record_404s(self, chains):
    for chain in chains:
        if chain.client.status == 404:
            self.evidence.record("mine", chain.client.site, chain.client.url, 0.5, 10, flagged=True)


def describe(evidence, total):
    return Finding(f"{evidence.sums['flagged']} of {total.hit + total.miss}", "Fix.", 2, evidence.bytes / 4)


def kind(assess=describe, title="Mine", severity="saving", **methods):
    return FindingKind(title, severity, assess, detector(**methods or {"on_chains": record_404s}))


def report(path):
    return json.loads(output_of("report", "--json", path))


def found(path):
    return [each for each in report(path)["findings"] if each["kind"] == "mine"]


def test_a_plug_in_finds_what_the_truth_file_shows(install):
    truth = json.loads(NGINX.with_name("nginx.truth.json").read_text())["requests"]
    urls = [request["url"] for request in truth if request["status"] == 404]
    install(mine=kind())
    assert found(NGINX) == [
        {
            "kind": "mine",
            "title": "Mine",
            "subject": "news.example",
            "subjects": ["news.example"],
            "snippets": [],
            "predicted": ANY,
            "risk": None,
            "severity": "saving",
            "requests": len(urls),
            "text": f"{len(urls)} of {len(truth)}",
            "advice": "Fix.",
            "seconds": 2.0,
            "bytes": 12,
            "examples": sorted(set(urls), reverse=True)[:3],
        }
    ]


@pytest.mark.parametrize(("method", "counts"), [("on_chains", [1, 0]), ("on_log_chains", [0, 1])])
def test_chains_from_logs_have_their_own_method(install, method, counts):
    install(mine=kind(**{method: record_404s}))
    assert [len(found(path)) for path in (NGINX, NGINX_LOG)] == counts


def test_each_method_gets_its_own_events_and_advance_ends_with_infinity(install):
    seen = Counter()
    times = []

    def counter(name):
        return lambda self, batch: seen.update((name, type(event).__name__) for event in batch)

    methods = {name: counter(name) for name in ("on_chains", "on_hops", "on_peer_queries", "on_gaps")}
    install(mine=kind(**methods, advance=lambda self, now: times.append(now)))
    traffic = Traffic(proxy=True).warm_up()
    traffic.fetch(1, "/prefetched")
    traffic.query(5, "/a", "miss")
    traffic.gap(9, 10)
    traffic.run()
    assert seen == {
        ("on_chains", "Chain"): 3,
        ("on_hops", "Hop"): 1,
        ("on_peer_queries", "PeerQuery"): 1,
        ("on_gaps", "Gap"): 1,
    }
    assert times == sorted(times)
    assert times[-1] == math.inf


def test_kinds_that_name_one_detector_share_an_instance(install):
    def record_both(self, chains):
        for name in ("mine", "other"):
            self.evidence.merge(Clue(name, None, len(chains), sums={"flagged": 1}))

    shared = detector(on_chains=record_both)
    install(**{name: FindingKind(name, "harm", describe, shared) for name in ("mine", "other")})
    counts = {each["kind"]: each["requests"] for each in report(NGINX)["findings"]}
    assert (counts["mine"], counts["other"]) == (318, 318)


def test_a_plug_in_cannot_change_what_other_stages_see(install):
    def spoil_chains(self, chains):
        self.evidence.record("mine", None)
        for chain in chains:
            chain.client.request, chain.baseline = {}, "none"
            del chain.outcome

    def spoil_sums(evidence, total):
        evidence.examples, total.rtt, total.origin_bytes = None, "many", None

    expected = report(NGINX)
    install(mine=kind(spoil_sums, on_chains=spoil_chains))
    assert report(NGINX) == expected


def test_a_plug_in_cannot_replace_a_built_in_kind(install):
    install(no_store=kind())
    assert FINDINGS["no_store"].title == "Marked no-store, but alike for all"


def test_evidence_of_an_unknown_kind_is_ignored():
    evaluation = ReportBuilder(Counter())
    for evidence in decode_batch(encode_batch([Clue("from_elsewhere", "a.example", 100)] * 2)):
        evaluation.take(evidence)
    assert evaluation.figures()["findings"] == []


def test_every_kind_with_advice_is_registered():
    modules = [import_module(f"{advice.__name__}.{each.name}") for each in iter_modules(advice.__path__)]
    defined = {each for module in modules for each in vars(module).values() if isinstance(each, FindingKind)}
    assert {each for each in FINDINGS.values() if each.detector is None} == defined


def test_sums_are_bounded_while_time_stands_still():
    traffic = Traffic().warm_up()
    (chain, *_), _ = traffic.run()
    dispatcher = Dispatcher(FINDINGS.values(), Counter(), 100)
    for number in range(10_001):
        chain.client.site = f"{number}.example"
        dispatcher.process([chain])
    assert Counter(kind for kind, *_ in dispatcher.collector.pending) == {
        "slower_cache": 1,
        "slower_site": 10_001,
    }


def fail(*arguments):
    raise KeyError("oops")


def records(*arguments, **named):
    return kind(on_chains=lambda self, chains: self.evidence.record(*arguments, **named))


def returns(value):
    return kind(lambda evidence, total: value)


MISTAKES = {
    "not a kind": (describe, "is not a cachetap.analysis.findings.detector.FindingKind"),
    "the class itself": (FindingKind, "should be an instance of FindingKind"),
    "title": (kind(title=None), "title should be str, not NoneType"),
    "severity": (kind(severity="bad"), "severity should be 'saving' or 'harm', not 'bad'"),
    "no assess": (kind(None), "assess should be a function"),
    "a detector instance": (FindingKind("T", "harm", describe, object()), "detector should be a class"),
    "constructor": (kind(__init__=fail), "failed to start: KeyError: 'oops'"),
    "misspelt method": (kind(on_chain=record_404s), "on_chain is not one of on_chains, "),
    "no method": (kind(process=record_404s), "defines none of on_chains, "),
    "method raises": (kind(on_chains=fail), "failed in on_chains: KeyError: 'oops'"),
    "advance raises": (kind(on_chains=record_404s, advance=fail), "failed in advance: KeyError"),
    "method returns": (kind(on_chains=lambda self, chains: chains), "should return nothing"),
    "another's kind": (records("overdue", "a"), "recorded the kind 'overdue'"),
    "subject": (records("mine", 5), "$.subject"),
    "url": (records("mine", "a", 5), "$.examples"),
    "seconds": (records("mine", "a", seconds=math.nan), "seconds should be a finite number, not nan"),
    "size": (records("mine", "a", size="big"), "$.bytes"),
    "huge size": (records("mine", "a", size=10**30), "not a valid Clue"),
    "fractional sum": (records("mine", "a", share=0.5), "$.sums"),
    "merge": (kind(on_chains=lambda self, chains: self.evidence.merge(object())), "not a valid Clue"),
    "assess raises": (kind(fail), "failed in assess: KeyError: 'oops'"),
    "assess returns text": (returns("bad"), "should return a Finding or None, not str"),
    "text": (returns(Finding(5, "")), "Finding.text should be str, not int"),
    "surrogate": (returns(Finding("", "\udc80")), "UnicodeEncodeError"),
    "infinite saving": (returns(Finding("", "", math.inf)), "Finding.seconds should be a finite number"),
    "bytes": (returns(Finding("", "", None, "5")), "Finding.bytes should be a finite number, not '5'"),
}


@pytest.mark.parametrize(("plug_in", "message"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_gives_an_error_that_names_the_plug_in(install, plug_in, message):
    install(mine=plug_in)
    result = cachetap("report", NGINX)
    assert result.exit_code == 1
    assert "the plug-in 'mine' in cachetap.findings" in result.stderr
    assert message in result.stderr


def test_the_kind_that_holds_the_totals_of_reasons_is_reserved(install):
    install(reason=kind())
    assert "'reason' in cachetap.findings cannot be used" in cachetap("report", NGINX).stderr

"""A modelled cache obeys the list, so each test runs the whole loop. Origins take 100 ms."""

import os
import sys
import time
from dataclasses import dataclass

import pytest

from cachetap.analysis.exclusions.site_benefit import listable_host
from cachetap.components.exclusions import publisher
from cachetap.components.exclusions.component import Exclude
from cachetap.components.permissions import limited_to
from cachetap.events import Baseline, Chain, InputError, Node, decode_batch, encode_batch

from ...analysis.traffic import CACHE, START, Traffic
from ...lab.waiting import wait_until

WINDOW = 12
OPTIONS = {"window_seconds": WINDOW, "min_requests": 10}


@dataclass
class Site:
    hit_time: float = 0.001
    overhead: float = 0.01
    cache_control: str = "max-age=1000000"
    is_stored: bool = True


class Loop:
    def __init__(self, sites, **options):
        self.sites, self.now, self.events, self.stored = sites, 0, [], set()
        self.component = Exclude(Exclude.Options(**OPTIONS | options))
        self.component.send = self.events.extend
        self.component.start()
        self.component.advance(START)

    @property
    def listed(self):
        return {site.listing.host: site for site in self.events[-1].sites}

    @property
    def changes(self):
        return self.component.counters["listed"], self.component.counters["taken_off"]

    def run(self, seconds):
        """One request a second to each site."""
        for _ in range(seconds):
            self.component.process([self._chain(name, site) for name, site in self.sites.items()])
            self.now += 1
            self.component.advance(START + self.now)
        return self

    def _chain(self, name, site):
        is_hit = name in self.stored and name not in self.listed
        if site.is_stored and site.cache_control != "no-store":
            self.stored.add(name)
        wait = site.hit_time if is_hit else 0.1 + site.overhead
        client = Traffic().request(self.now, "/", wait, site=name, gets={"cache_control": site.cache_control})
        outcome = "hit" if is_hit else "miss"
        return Chain(client, Node(CACHE, 80, "cache"), outcome, baseline=Baseline("fetch", 0.1, 0.1))

    def end(self):
        self.component.finish()
        self.component.close()
        return self


def useless():
    return Site(cache_control="no-store")


def test_a_site_is_listed_on_what_it_loses_and_taken_off_on_what_it_would_gain():
    loop = Loop({"a.example": useless(), "b.example": Site(hit_time=0.02)}).run(9)
    assert not loop.listed
    (site,) = loop.run(31).listed.values()
    assert (site.listing.host, site.listing.since, site.listing.requests) == ("a.example", START + 10, 10)
    assert (site.listing.latency_improvement, site.would_gain) == pytest.approx((-0.1, -0.1), abs=1e-4)
    assert decode_batch(encode_batch(loop.events)) == loop.events

    loop.sites["a.example"] = Site()
    assert loop.run(2).listed["a.example"].would_gain == pytest.approx((0.8 - 11 * 0.1) / 12, abs=1e-4)
    assert not loop.run(2).listed
    assert loop.run(100).changes == (1, 1)


@pytest.mark.parametrize("others", [{}, {"b.example": Site()}, {"b.example": Site(hit_time=0.3)}])
@pytest.mark.parametrize(
    ("site", "reason"), [(Site(hit_time=0.3), "hits are slower"), (Site(is_stored=False), "misses most")]
)
def test_a_site_that_only_looks_cacheable_stays_listed(site, reason, others):
    loop = Loop({"a.example": site, **others}).run(30 * WINDOW)
    assert reason in loop.listed["a.example"].listing.reason
    assert loop.changes[1] == 0


@pytest.mark.parametrize("has_other_hits", [False, True])
def test_a_site_comes_off_when_the_whole_cache_is_fixed(has_other_hits):
    loop = Loop({"a.example": Site(hit_time=0.3, overhead=0.3)}).run(5 * WINDOW)
    assert list(loop.listed) == ["a.example"]
    loop.sites = {"a.example": Site()} | ({"b.example": Site()} if has_other_hits else {})
    assert not loop.run(WINDOW).listed


def test_retries_of_a_listed_site_grow_rarer():
    loop = Loop({"a.example": Site(hit_time=0.3)}, retry_seconds=50).run(900)
    starts = sorted({site.listing.since - START for event in loop.events for site in event.sites})
    assert starts == [10, 10 + 50 + WINDOW, 72 + 100 + WINDOW, 184 + 200 + WINDOW, 396 + 400 + WINDOW]


def test_a_silent_site_leaves_but_not_because_the_clock_jumped():
    loop = Loop({"a.example": useless()}, silence_seconds=100).run(WINDOW)
    loop.sites = {}
    for jump in (10**9, -(10**9)):
        loop.now += jump
        assert loop.run(20).listed["a.example"].would_gain is None
    assert not loop.run(60).listed


def test_new_thresholds_keep_the_state():
    loop = Loop({"a.example": useless()}).run(3 * WINDOW)
    assert loop.component.adopt(Exclude.Options(**OPTIONS, low_water=-0.5, high_water=-0.2))
    assert (list(loop.listed), loop.events[-1].high_water) == (["a.example"], -0.2)
    assert not loop.run(1).listed
    assert not loop.component.adopt(Exclude.Options(**OPTIONS, squid_file="other"))


def test_caps_keep_the_worst_and_count_the_rest():
    sites = {f"s{n}.example": Site(overhead=n / 10, cache_control="no-store") for n in range(1, 6)}
    loop = Loop(sites, max_listed=2, max_sites=4).run(10)
    assert list(loop.listed) == ["s3.example", "s4.example"]
    assert loop.component.counters["skipped.exclusion_list_full"] == 2
    assert loop.component.counters["skipped.exclusion_site_limit"] == 10


@pytest.mark.parametrize(
    "site",
    [
        *("", "default", "include", "hostnames", ".example.org", "*.example.org", "~a.example", "-i.example"),
        *(
            '"a.example"',
            "a.example;",
            "a b.example",
            "a.example\n",
            "a..example",
            "#a.example",
            "$a.example",
        ),
        *("192.0.2.1", "0x7f.0x1", "[2001:db8::1]:80", "é.example", "\u212a.example", "a" * 64 + ".example"),
        "a." * 130 + "example",
    ],
)
def test_a_name_that_could_mean_more_is_never_listed(site):
    assert not Loop({site: useless()}).run(WINDOW).listed


def test_names_are_listed_as_caches_compare_them():
    assert listable_host("Img_1.xn--p1ai.:8080") == "img_1.xn--p1ai"


def names(path):
    return [line for line in path.read_text().splitlines() if not line.startswith("#")]


def counting(path, status="0"):
    """A reload command that adds a character to the file each time."""
    return (sys.executable, "-Sc", f"import os; open({str(path)!r}, 'a').write('x'); os._exit({status})")


def test_the_list_survives_a_restart_with_no_write_and_no_reload(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    squid, nginx, reloads = tmp_path / "squid", tmp_path / "nginx", tmp_path / "reloads"
    squid.touch(0o600)
    options = {"squid_file": str(squid), "nginx_file": str(nginx), "reload": counting(reloads)}
    first = Loop({"a.example": Site(hit_time=0.3)}, **options).run(WINDOW).end()
    assert names(squid) == ["cachetap.invalid", "a.example"]
    assert names(nginx) == ["cachetap.invalid 1;", "a.example 1;"]
    assert squid.stat().st_mode & 0o777 == 0o644
    before = squid.stat().st_ino, reloads.read_text()

    second = Loop(first.sites, **options)
    assert second.listed["a.example"].listing == first.listed["a.example"].listing
    assert second.run(5 * WINDOW).end().changes == (0, 0)
    assert (squid.stat().st_ino, reloads.read_text()) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nginx", "reloads", "squid"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".mine.example\n", "was not written by cachetap"),
        ("# cachetap exclusion list, format 2\n", "not in format 1"),
        ("# cachetap exclusion list, format 1\nmine.example\n", "line 2"),
    ],
)
def test_a_file_that_cachetap_did_not_write_is_refused(tmp_path, text, message):
    path = tmp_path / "list"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Loop({}, squid_file=str(path))
    assert path.read_text() == text


def wait_for_problems(loop, number):
    wait_until(lambda: len(loop.run(1).component.troubles) == number, f"{number} problems", 5)


def test_a_failed_write_is_a_health_problem_until_it_works(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "RETRY_SECONDS", 0.02)
    path = tmp_path / "list"
    loop = Loop({"a.example": useless()}, squid_file=str(path))
    (tmp_path / "mine").write_text("mine.example\n")
    (tmp_path / "mine").replace(path)
    wait_for_problems(loop.run(WINDOW), 1)
    assert names(path) == ["mine.example"]
    path.unlink()
    wait_until(path.exists, "another try", 5)
    wait_for_problems(loop, 0)
    loop.end()
    assert "a.example" in names(path)


def test_a_failed_reload_is_a_health_problem_until_it_works(tmp_path):
    fixed = tmp_path / "fixed"
    reload = counting(tmp_path / "reloads", f"not os.path.exists({str(fixed)!r})")
    loop = Loop({}, squid_file=str(tmp_path / "list"), reload=reload, reload_seconds=0.05)
    wait_for_problems(loop, 1)
    fixed.touch()
    wait_for_problems(loop, 0)
    assert loop.end().component.counters["reloads"] == 1


def test_without_root_each_start_reloads_once(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    reloads = tmp_path / "reloads"
    for expected in ("x", "xx"):
        Loop({}, squid_file=str(tmp_path / "list"), reload=counting(reloads)).run(3).end()
        assert reloads.read_text() == expected


def test_a_stack_from_the_network_may_not_name_a_reload_socket():
    with limited_to(set()), pytest.raises(InputError, match="may not connect to the socket"):
        Exclude(Exclude.Options(squid_file="a", reload_socket="b"))


def test_reloads_are_spaced_and_a_pending_one_survives_a_restart(tmp_path):
    path, reloads = tmp_path / "list", tmp_path / "reloads"
    options = {"squid_file": str(path), "reload": counting(reloads)}
    loop = Loop({"a.example": useless()}, **options)
    wait_until(lambda: loop.component.publisher.reloads, "the first reload", 5)
    loop.run(WINDOW)
    wait_until(lambda: "a.example" in names(path), "the list", 5)
    time.sleep(0.2)
    loop.component.close()
    assert reloads.read_text() == "x"
    Loop({}, **options).end()
    assert reloads.read_text() == "xx"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"low_water": 0.5}, "must be below"),
        ({"high_water": float("nan")}, "must be below"),
        ({"reload": ("true",)}, "needs a file"),
        ({"reload_socket": "b"}, "needs a file"),
        ({"squid_file": "a", "reload_socket": ""}, "needs a path"),
        ({"squid_file": "a", "reload": ("true",), "reload_socket": "b"}, "not both"),
        ({"squid_file": "a", "nginx_file": "./a"}, "file each"),
        ({"squid_file": "a", "reload": ("say 'this",)}, "cannot be split"),
        ({"squid_file": "/"}, "not a regular file"),
        ({"squid_file": "no/such/folder"}, "cannot write"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        Loop({}, **options)


def test_an_emitted_list_does_not_change():
    loop = Loop({"a.example": useless()}).run(WINDOW)
    emitted, before = loop.events[:], encode_batch(loop.events)
    loop.sites["a.example"] = Site()
    assert loop.run(3 * WINDOW).changes == (1, 1)
    assert encode_batch(emitted) == before

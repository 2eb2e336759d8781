"""Simulates sites behind a cache with lifetimes, and writes the access log that nginx would.

Healthy traffic has daily cycles, quiet nights, bursts that begin and end at once, page views of many
requests, stray failures, users who leave, slow pages, editors who log in and polite crawlers. A `Fault` adds
an incident.
"""

import json
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from cachetap.events import Alarm, Incident
from cachetap.stacks import Stack, load

START = 1_700_006_400  # a midnight
DAY = 86_400
AGENTS = [f"Mozilla/5.0 Browser/{version}" for version in range(8)]


class Site(NamedTuple):
    name: str
    views: float  # a second, at the daily peak
    pages: int
    lifetime: float  # of a page
    night: float = 0.05  # the share of the peak that is left
    origin: str = "10.0.1.1:80"


SHOP = Site("shop.example", 1.0, 5000, 300)
NEWS = Site("news.example", 0.3, 500, 60, origin="10.0.1.2:80")
BLOG = Site("blog.example", 0.02, 200, 600, 0.01)
CLUB = Site("club.example", 0.002, 30, 600, 0.0)
PROFILES = {
    "four sites": (SHOP, NEWS, BLOG, CLUB),
    "one busy site": (NEWS,),
    "one small site": (BLOG,),
    "one tiny site": (CLUB,),
}


class Request(NamedTuple):
    time: float
    site: Site
    path: str
    client: str
    agent: str
    lifetime: float  # 0 for a private response
    origin_time: float
    gives_up: float = 5.0


class Response(NamedTuple):
    status: int
    seconds: float
    cache_control: str
    sets_cookie: bool = False


class Fault(NamedTuple):
    start: float
    end: float
    respond: Callable[[Request, Response], Response] = lambda request, response: response
    requests: Callable[[random.Random, float], list[Request]] = lambda rng, second: []
    empties_cache: bool = False
    stops_traffic: bool = False


def _bursts(rng, seconds):
    """Four a day, of 3 to 10 times the traffic for 1 to 10 minutes. Half are for one page."""
    starts = (rng.uniform(0, seconds) for _ in range(round(4 * seconds / DAY)))
    return [(at, at + rng.uniform(60, 600), rng.uniform(3, 10), rng.choice([None, 1])) for at in starts]


def _page_view(rng, site, time, page, is_editor=False):
    client = "10.9.9.9" if is_editor else f"10.1.{rng.randrange(250)}.{rng.randrange(250)}"
    who = site, client, rng.choice(AGENTS)
    gives_up = rng.uniform(0.01, 0.3) if rng.random() < 0.02 else 5.0

    def request(delay, path, lifetime, usual):
        return Request(
            time + delay, who[0], path, *who[1:], lifetime, usual * rng.lognormvariate(0, 0.6), gives_up
        )

    requests = [request(0, f"/product/{page}", 0 if is_editor else site.lifetime, 0.12)]
    if rng.random() < 0.5:  # the browser's own cache is empty
        requests += [request(0.2, f"/static/{name}.css", 3600, 0.02) for name in range(rng.randrange(5, 15))]
    requests += [
        request(0.3, f"/images/{page}/{number}.jpg", 1800, 0.03) for number in range(rng.randrange(5))
    ]
    if rng.random() < 0.1:
        requests.append(request(0.4, "/cart", 0, 0.2))
    if rng.random() < 0.02:
        requests.append(request(0.4, f"/search?q={rng.random()}", 60, 1.2))
    return requests


def _site_requests(rng, site, start, end, has_bursts):
    bursts = _bursts(rng, end - start) if has_bursts else []
    for minute in range(int(start), int(end), 60):
        hour = minute % DAY / 3600
        level = site.night + (1 - site.night) * max(0.0, math.sin((hour - 5) / 18 * math.pi)) ** 2 * (
            5 < hour < 23
        )
        level *= rng.lognormvariate(0, 0.2)
        streams = [(minute, minute + 60, site.views * level, None)]
        streams += [
            (
                max(minute, start + first),
                min(minute + 60, start + last),
                site.views * level * (factor - 1),
                page,
            )
            for first, last, factor, page in bursts
        ]
        for time, until, rate, page in streams:
            while rate and (time := time + rng.expovariate(rate)) < until:
                yield from _page_view(rng, site, time, page or int(site.pages ** rng.random()))
        if 9 < hour < 17 and minute // 60 % 120 < 10:  # an editor works for ten minutes in every two hours
            for _ in range(rng.randrange(6)):
                yield from _page_view(rng, site, minute + rng.uniform(0, 60), rng.randrange(site.pages), True)
        if minute // 3600 % 5 == 0:  # a crawler takes a page every ten seconds, for an hour in five
            for second in range(0, 60, 10):
                path = f"/product/{rng.randrange(site.pages)}"
                yield Request(minute + second, site, path, "10.8.8.8", "politebot", site.lifetime, 0.12)


def lines(sites, seed, start, end, fault=None, has_bursts=True):
    """Times are seconds from START."""
    rng, stored = random.Random(seed), {}
    requests = [each for site in sites for each in _site_requests(rng, site, start, end, has_bursts)]
    if fault:
        requests += [
            each for second in range(int(fault.start), int(fault.end)) for each in fault.requests(rng, second)
        ]
    requests.sort(key=lambda each: each.time)
    logged, is_emptied = [], False
    for request in requests:
        is_faulty = fault is not None and fault.start <= request.time < fault.end
        if is_faulty and fault.stops_traffic:
            continue
        if is_faulty and fault.empties_cache and not is_emptied:
            stored, is_emptied = {}, True
        key = request.site.name, request.path
        if request.lifetime and stored.get(key, -math.inf) > request.time:
            logged.append(_record(request, Response(200, 0.001, f"max-age={request.lifetime:.0f}"), "HIT"))
            continue
        control = f"max-age={request.lifetime:.0f}" if request.lifetime else "private"
        response = Response(500 if rng.random() < 0.003 else 200, request.origin_time, control)
        response = fault.respond(request, response) if is_faulty else response
        result = "EXPIRED" if key in stored else "MISS"
        if response.seconds > request.gives_up:
            response = Response(499, request.gives_up, "")
        if (
            response.status == 200
            and response.cache_control.startswith("max-age")
            and not response.sets_cookie
        ):
            stored[key] = request.time + request.lifetime
        logged.append(_record(request, response, result))
    logged.sort(key=lambda each: each[0])
    return [line for _, line in logged]


def _record(request, response, result):
    end, is_fetched = START + request.time + response.seconds, result != "HIT"
    record = {
        "msec": f"{end:.3f}",
        "remote_addr": request.client,
        "request_method": "GET",
        "host": request.site.name,
        "request_uri": request.path,
        "status": response.status,
        "body_bytes_sent": 5000 * (response.status == 200),
        "request_time": f"{response.seconds:.3f}",
        "upstream_cache_status": result,
        "upstream_addr": request.site.origin * is_fetched,
        "upstream_status": str(response.status) if is_fetched and response.status != 499 else "",
        "upstream_response_time": f"{response.seconds:.3f}" * is_fetched,
        "upstream_http_cache_control": response.cache_control,
        "upstream_http_set_cookie": str(int(response.sets_cookie)),
        "http_user_agent": request.agent,
    }
    return end, json.dumps(record) + "\n"


def _under(prefix, **changes):
    return lambda request, response: (
        response._replace(**changes) if request.path.startswith(prefix) else response
    )


def _crawl(rng, second):
    return [
        Request(
            second + rng.random(), SHOP, f"/search?q={rng.random()}", "10.7.7.7", "examplebot/2.1", 60, 0.1
        )
        for _ in range(10)
    ]


FAULTS = {
    "origin 503": {"respond": _under("/", status=503, seconds=0.002)},
    "origin down": {"respond": _under("/", status=502, seconds=0.001)},
    "origin hangs": {"respond": _under("/", seconds=60)},
    "origin slow": {"respond": lambda request, response: response._replace(seconds=response.seconds + 1.5)},
    "cookie": {"respond": _under("/product/", sets_cookie=True)},
    "no-store": {"respond": _under("/product/", cache_control="no-store")},
    "crawler": {"requests": _crawl},
    "cold restart": {"empties_cache": True},
    "traffic stops": {"stops_traffic": True},
}


def run_check(path, **tables):
    """The alarms that would be sent, and the last state of each incident, with the default rules."""
    file = load("check")
    file.set("files", "paths", [str(path)])
    file.set("status", "enabled", False)
    for name, options in tables.items():
        file.components[name].update(options)
    stack, events = Stack(file), []
    stack.subscribe("alarms", events.extend)
    stack.subscribe("incidents", events.extend)
    stack.run()
    alarms = [each for each in events if isinstance(each, Alarm) and "raised" in (each.state, each.previous)]
    return alarms, list({each.id: each for each in events if isinstance(each, Incident)}.values())

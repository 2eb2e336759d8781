"""Each fault is a `with` block around the time that it lasts."""

import asyncio
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

from .pace import prioritised
from .shop import CRAWLER, SLOW_DELAY_S


@dataclass(frozen=True)
class Fault:
    applied: Callable  # to a run
    shows_in: Callable  # a user's request


@contextmanager
def _changed(target, **values):
    before = {name: getattr(target, name) for name in values}
    vars(target).update(values)
    yield
    vars(target).update(before)


def _deploy(header, value):
    return Fault(
        lambda run: _changed(run.origin, product_headers={header: value}),
        lambda request: f"{header}: {value}".lower() in request.head,
    )


@contextmanager
def _origin_down(run):
    run.call(run.origin.close())
    yield
    run.call(run.origin.listen())


@contextmanager
def _origin_hangs(run):
    with _changed(run.origin, is_hanging=True):
        with _changed(run.users, are_impatient=True):
            yield
        # If a response crossed a user's FIN, the user and the wire would disagree on what happened.
        run.call(asyncio.sleep(0.2))


@contextmanager
def _cold_restart(run):
    """Nothing undoes it but the traffic, which fills the cache."""
    with prioritised():
        run.cache.restart_empty()
    yield


def _has_failed(request):
    return request.has_failed


FAULTS = {
    "cookie": _deploy("Set-Cookie", "visit=1"),
    "no-store": _deploy("Cache-Control", "no-store"),
    "origin-503": Fault(lambda run: _changed(run.origin, status=503), _has_failed),
    "origin-down": Fault(_origin_down, _has_failed),
    "origin-hangs": Fault(_origin_hangs, _has_failed),
    "origin-slow": Fault(
        lambda run: _changed(run.origin, delay_s=SLOW_DELAY_S),
        lambda request: request.ended - request.sent >= SLOW_DELAY_S,
    ),
    "crawler": Fault(
        lambda run: _changed(run.users, is_crawling=True), lambda request: request.client == CRAWLER
    ),
    "cold-restart": Fault(_cold_restart, lambda request: True),
}

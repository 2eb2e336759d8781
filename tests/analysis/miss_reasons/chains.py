"""Scripts the chains that the classifier takes."""

from msgspec.structs import replace

from cachetap.events import Chain, Hop, Node

from ..traffic import CACHE, Traffic

FRESH = {"cache_control": "max-age=100", "etag": '"a"'}
RELOAD = {"cache_control": "no-cache"}
COOKIE = {"cookie": True}
PRIVATE = {"cache_control": "private, max-age=100"}


def step(time, path="/a", outcome="miss", cache=CACHE, via=None, sends=None, body=1000, **fields):
    """One chain. Its fetch begins 1 ms after `time` and takes 100 ms. Other keywords are response headers."""
    names = ("method", "status", "complete", "content_length")
    details = {name: fields.pop(name) for name in names if name in fields}
    details |= {"sends": sends, "gets": FRESH | fields, "body": body}
    traffic = Traffic()
    chain = Chain(traffic.request(time, path, 0.102, **details), Node(cache, 80, f"{cache}:80"), outcome)
    if outcome in ("miss", "revalidated"):
        details |= {"status": 304} if outcome == "revalidated" else {}
        chain.server = traffic.fetch(time + 0.001, path, **details)
    chain.peers = (traffic.request(time, path, to=via),) if via else ()
    return chain


def repeated(*times, **details):
    return [step(time, **details) for time in times]


def language(time, name, **fields):
    return step(time, vary="Accept-Language", sends={"accept_language": name}, **fields)


def revalidated(time, **details):
    return step(time, outcome="revalidated", **details)


def refreshing_hit(time, role="server", **details):
    """A hit that triggers a fetch in the background."""
    return replace(step(time, outcome="hit"), extra=(Hop(step(time, **details).server, role),))


def through(chain, *peers):
    return replace(chain, peers=tuple(Traffic().request(0, "/a", to=peer, port=port) for peer, port in peers))


def changed(chain, transaction, **fields):
    return replace(chain, **{transaction: replace(getattr(chain, transaction), **fields)})

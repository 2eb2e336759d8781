"""Small traces for tests."""

from cachetap.analysis.whatif.trace.builder import TraceBuilder


def trace_of(*requests, sizes=None, **shared):
    """Each request is a URL, `(url, size)`, `(ts, url, size)`, or a dict of `TraceBuilder.add`'s arguments.

    One list or other iterable may hold them all: `trace_of("ABAC", sizes={"C": 2})` has four requests. Unless
    given, they come a second apart and have size 1. `shared` goes to each.
    """
    if len(requests) == 1 and not isinstance(requests[0], dict | tuple):
        requests = requests[0]
    builder = TraceBuilder("test")
    for number, request in enumerate(requests):
        if isinstance(request, str):
            request = {"url": request}
        elif isinstance(request, tuple):
            request = dict(zip(("ts", "url", "size")[-len(request) :], request, strict=True))
        builder.add(
            **{"ts": float(number), "size": (sizes or {}).get(request["url"], 1), **shared, **request}
        )
    return builder.build()

"""How each request would have gone with no cache."""

from collections import Counter, deque
from collections.abc import Sequence

from ..events import Baseline, Chain, Transaction
from ..events.chains import BaselineSource, Probe
from .common.bounded_table import BoundedTable
from .common.key_hash import key_hash
from .http.headers import body_bytes

MODEL_FETCHES = 31  # the latest so many make a site's model
PROBE_SECONDS = 60.0  # a probe speaks for the hits of its URL this long before and after it
MAX_BYTES = 2**56  # more than any transfer, and a model's sum of them fits 64 bits


class FetchTiming:
    """One origin fetch, in the parts that carry over to another request."""

    __slots__ = ("body", "head", "is_encoded", "latency", "transfer")

    def __init__(self) -> None:
        self.latency = 0.0
        self.transfer = 0.0  # from the first response byte to the last
        self.body = 0
        self.head = 0
        self.is_encoded = False

    def copy(self) -> "FetchTiming":
        other = FetchTiming()
        other.latency, other.transfer = self.latency, self.transfer
        other.body, other.head, other.is_encoded = self.body, self.head, self.is_encoded
        return other


class Probed:
    __slots__ = ("connect_time", "has_body", "sample", "ts")

    def __init__(self, fetch: Transaction, sample: FetchTiming) -> None:
        self.ts = fetch.ts
        self.connect_time = fetch.connect_time or 0.0
        self.sample = sample
        self.has_body = fetch.status == 200 and fetch.complete


class SiteModel:
    """An origin's typical delay and throughput, as of the last call of `fit`."""

    def __init__(self) -> None:
        self.samples: deque[FetchTiming] = deque(maxlen=MODEL_FETCHES)
        self.is_fitted = False
        self.latency = self.seconds_per_byte = 0.0

    def add(self, sample: FetchTiming) -> None:
        self.samples.append(sample)
        self.is_fitted = False

    def fit(self) -> None:
        if self.is_fitted:
            return
        bodies, transfers, latencies = 0, 0.0, []
        for sample in self.samples:
            bodies += sample.body
            transfers += sample.transfer
            latencies.append(sample.latency)
        latencies.sort()
        self.latency = (latencies[len(latencies) // 2] + latencies[(len(latencies) - 1) // 2]) / 2
        self.seconds_per_byte = transfers / bodies if bodies else 0.0
        self.is_fitted = True


class Baselines:
    def __init__(self, counters: Counter[str], max_objects: int = 200_000, max_sites: int = 20_000) -> None:
        # By the client's URL, which a fetch may not carry. Answers with a body and 304s are kept apart.
        self.whole = BoundedTable[FetchTiming](max_objects, counters, "object")
        self.unchanged = BoundedTable[FetchTiming](max_objects // 2, counters, "object")
        self.models = BoundedTable[SiteModel](max_sites, counters, "site_model")
        self.probes = BoundedTable[Probed](max_objects // 2, counters, "probe_result")

    def add_probe(self, probe: Probe) -> None:
        fetch = probe.fetch
        sample = _sample(fetch)
        if probe.failure is not None or sample is None:
            return
        if fetch.complete:
            self._remember(probe.hit, fetch, sample)
        self.probes.put(key_hash(probe.hit.url), Probed(fetch, sample))

    def with_baselines(self, chains: Sequence[Chain]) -> list[Chain]:
        """Each chain that can have a baseline is replaced by a copy with one. Other stages share `chains`."""
        result = []
        for chain in chains:
            outcome = chain.outcome
            if outcome in ("hit", "miss", "revalidated", "peer_hit"):
                # Quicker than `replace`, which looks each field up by name
                chain = chain.__copy__()  # type: ignore[attr-defined]
                self.assign(chain)
            result.append(chain)
        return result

    def assign(self, chain: Chain) -> None:
        """Sets the baseline of a hit, miss or revalidation that has not been emitted yet."""
        client, server, outcome = chain.client, chain.server, chain.outcome
        sample = None
        if server is not None:
            sample = _sample(server)
            self._learn(client, server, sample)
        for hop in chain.extra:
            if hop.role == "server":
                self._learn(client, hop.transaction, _sample(hop.transaction))
        baseline = None
        if server is not None and (outcome == "miss" or client.status == 304):
            if sample is not None:
                baseline = _from_server(chain, client, server, sample)
        elif self.probes.young and outcome != "revalidated":
            baseline = self._from_probe(client)
        chain.baseline = self._from_others(client) if baseline is None else baseline

    def _learn(self, client: Transaction, fetch: Transaction, sample: FetchTiming | None) -> None:
        if sample is None or client.url is None:
            return
        if fetch.complete and fetch.method == "GET" and (fetch.status or 0) < 500:
            self._remember(client, fetch, sample)

    def _remember(self, client: Transaction, fetch: Transaction, sample: FetchTiming) -> None:
        table = self.unchanged if fetch.status == 304 else self.whole
        table.put(key_hash(client.url), sample)
        site = client.site
        model = self.models.get(site)
        if model is None:
            model = self.models.put(site, SiteModel())
        model.add(sample)

    def _from_probe(self, client: Transaction) -> Baseline | None:
        """A probe that brought no body gives the wait, and the last whole fetch gives the transfer."""
        key = key_hash(client.url)
        probed = self.probes.get(key)
        if probed is None or abs(client.ts - probed.ts) > PROBE_SECONDS:
            return None
        body = body_bytes(client)
        sample = self.whole.get(key) if body and not probed.has_body else probed.sample
        if sample is None:
            return None
        sample = sample.copy()
        if not body:
            sample.transfer, sample.body = 0.0, 0
        sample.latency = probed.sample.latency + (probed.connect_time if client.first_for_site else 0.0)
        return _scaled("probe", sample, client, 0.0, 0.0)

    def _from_others(self, client: Transaction) -> Baseline:
        key = key_hash(client.url)
        whole = self.whole.get(key)
        if whole is not None and client.status != 304:
            return _scaled("fetch", whole, client, 0.0, 0.0)
        body = body_bytes(client)
        similar = self.unchanged.get(key)
        if similar is None:
            similar = whole
        if similar is not None and not body:
            return _scaled("fetch", similar, client, 0.0, 0.0)
        size = client.request_bytes + client.response_bytes
        model = self.models.get(client.site)
        if model is None:
            return Baseline("none", None, None, size)
        model.fit()
        latency = model.latency if similar is None else similar.latency
        return Baseline("model", latency + model.seconds_per_byte * body, latency, size)


def _sample(fetch: Transaction) -> FetchTiming | None:
    response, response_start, request_end = fetch.response, fetch.response_start, fetch.request_end
    if response is None or response_start is None or request_end is None:
        return None
    sample = FetchTiming()
    answered, asked, end = response_start, request_end, fetch.end
    sample.latency = max(0.0, answered - asked)
    sample.transfer = end - answered
    sample.head = _bounded(fetch.response_head_bytes)
    sample.body = _bounded(fetch.response_bytes) - sample.head
    sample.is_encoded = bool(response.content_encoding)
    return sample


def _bounded(size: int) -> int:
    return MAX_BYTES if size > MAX_BYTES else size


def _from_server(chain: Chain, client: Transaction, server: Transaction, sample: FetchTiming) -> Baseline:
    if server.status == 206:  # without the cache, all slices would have come in one answer
        sample = sample.copy()
        sample.transfer, sample.body = 0.0, 0
        for fetch in chain.fetches:
            part = _sample(fetch) if fetch.status == 206 else None
            if part is not None:
                sample.transfer += part.transfer
                sample.body = min(sample.body + part.body, MAX_BYTES)
    setup = (chain.dns_time or 0.0) + (server.connect_time or 0.0) if client.first_for_site else 0.0
    began = server.ts
    sent = server.request_end or began
    return _scaled("server", sample, client, setup, sent - began)


def _scaled(
    source: BaselineSource, sample: FetchTiming, client: Transaction, setup: float, upload: float
) -> Baseline:
    """The sample, for as much of the body as this client took."""
    head = _bounded(client.response_head_bytes)
    body = _bounded(client.response_bytes) - head
    transfer = sample.transfer
    if client.status == 200 and client.complete and client.method != "HEAD":
        if body != sample.body and not sample.is_encoded:
            response = client.response
            if response is not None and response.content_encoding:
                body = sample.body  # the cache compressed it, and the origin would not have
    elif sample.body:
        transfer *= body / sample.body
    size = _bounded(client.request_bytes) + (sample.head if head else 0) + body
    return Baseline(source, sample.latency + transfer + (setup + upload), sample.latency + setup, size)

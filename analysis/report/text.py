"""The report's sentences, shared by the terminal and the pages."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ..common.formatting import counted, duration, percent, size
from ..snippets.log_formats import log_format_for
from . import hidden_origins
from .failures import NOTABLE_SHARE, SERIOUS_SHARE, failing_origins, failure_text
from .summary import UNKNOWN_WARNING_SHARE, Results

Level = Literal["ok", "warning", "critical", "neutral"]  # a status level, shown as a colour

NEGLIGIBLE_SAVING = 0.02  # a smaller saving or loss is reported as no change
MIN_REQUESTS = 30  # for a verdict; with fewer, chance alone moves a hit ratio by some 20 points
MOSTLY = 0.5
TLS_NAMES = 3  # the rest are in the JSON


class Statement(NamedTuple):
    topic: str
    level: Level
    text: str


def has_headline(results: Results) -> bool:
    """False if the ratios are null: no request was classified, or too many outcomes are unknown."""
    return results["hit_ratio"] is not None


def has_verdict(results: Results) -> bool:
    """False also if the ratios rest on too few requests to be called good or bad."""
    return has_headline(results) and results["requests_judged"] >= MIN_REQUESTS


def is_mostly_estimated(results: Results) -> bool:
    """If so, the fetches were not seen, and neither is the harm that only they would show."""
    is_hidden: bool = results["estimated_outcomes"] > MOSTLY * results["requests_judged"]
    return is_hidden or results["evidence"] == "log"


def headline(results: Results) -> list[Statement]:
    """The main results, or why there are none. If nothing failed, the caller says so beside them."""
    tunnels = dominant_tunnels(results)
    statements: list[Statement | None]
    if not has_headline(results):
        statements = [Statement("No verdict", "critical", _why_no_headline(results)), tunnels]
    elif not has_verdict(results):
        judged = counted(results["requests_judged"], "request")
        text = f"Only {judged} could be judged; a verdict needs {MIN_REQUESTS}. The figures may be chance."
        stale = _staleness(results) if results["stale_hits"] else None
        statements = [Statement("No verdict", "warning", text), tunnels, _source(results), stale]
        statements.append(_caution(results))
    else:
        topics = (_time, _bytes, _staleness, _cooperation, _caution)
        statements = [_source(results), tunnels, *(topic(results) for topic in topics)]
    found = [statement for statement in statements if statement is not None]
    failures = failure_statement(results)
    if failures.level == "critical":
        return [failures, *found]
    return found if failures.level == "ok" else [*found, failures]


def failure_statement(results: Results) -> Statement:
    failures, origins = results["failures"], failing_origins(results)
    share = failures["ratio"] or 0
    level: Level = (
        "critical" if share >= SERIOUS_SHARE else "warning" if share >= NOTABLE_SHARE else "neutral"
    )
    is_calm = not (failures["requests"] or failures["still_open"] or failures["stale_on_error"] or origins)
    return Statement("Failures", "ok" if is_calm else level, failure_text(results) + origins)


def dominant_tunnels(results: Results) -> Statement | None:
    """For a log in which most bytes went through tunnels."""
    if _logged_tunnel_share(results) <= MOSTLY:
        return None
    text = f"{_logged_tunnels(results)}, which no cache can store. The figures cover only the rest."
    return Statement("Tunnels", "critical", text)


def _logged_tunnel_share(results: Results) -> float:
    tunnelled: int = results["capture"]["tunnel_bytes"] if results["evidence"] == "log" else 0
    return tunnelled / (tunnelled + int(results["bytes"]["clients"])) if tunnelled else 0.0


def _logged_tunnels(results: Results) -> str:
    share = percent(_logged_tunnel_share(results))
    return f"{size(results['capture']['tunnel_bytes'])}, {share} of all bytes, went through tunnels"


def coverage(results: Results) -> Iterator[Statement]:
    """How much of the traffic the results cover, and what they leave out."""
    capture, claims = results["capture"], results["claims"]
    if results["requests"]:
        classified = min(
            results["requests"], results["requests_judged"] + sum(results["failures"]["outcomes"].values())
        )
        excluded = [
            counted(count, name)
            for name in ("tunnel", "error")
            if (count := _left_out_of_ratios(results, name))
        ]
        share = percent(classified / results["requests"])
        text = f"{classified:,} of {counted(results['requests'], 'request')} ({share})"
        text += f"; {' and '.join(excluded)} left out." if excluded else "."
        yield Statement(
            "Judged", "critical" if _unknown_share(results) > UNKNOWN_WARNING_SHARE else "neutral", text
        )
    for reason, count in results["unknown_reasons"].items():
        yield Statement("Unknown", "neutral", f"{counted(count, 'request')}: {reason}.")
    for topic, text in hidden_origins.ways_to_expose(results):
        yield Statement(topic, "neutral", text)
    if has_headline(results) and (results["evidence"] != "log" or _has_times(results)):
        yield Statement("Baselines", "neutral", _baselines(results))
    if claims["checked"]:
        text = f"Cache headers agree with the wire on {percent(claims['agreement'])}"
        yield Statement("Claims", "neutral", f"{text} of {counted(claims['checked'], 'request')}.")
    elif claims["requests"]:
        text = f"Cache headers call {percent(claims['hit_ratio'])} of"
        yield Statement(
            "Claims", "neutral", f"{text} {counted(claims['requests'], 'request')} hits. That is unchecked."
        )
    if capture["packets"]:
        is_truncated = "skipped.rest_of_head_past_snap_length" in capture["left_out"]
        lost = "headers truncated" if is_truncated else "no loss seen"
        lost = f"about {percent(capture['loss'])} of TCP data missing" if capture["loss"] else lost
        text = f"{counted(capture['packets'], 'packet')}, {size(capture['packet_bytes'])}, {lost}."
        yield Statement("Capture", "critical" if (capture["loss"] or 0) > 0.001 else "neutral", text)
    if "period_seconds" in results and results["evidence"] == "capture":
        yield Statement(
            "Capture", "neutral", "Its loss is not in the stored periods: see the series capture_loss."
        )
    if log := results["log"]:
        yield Statement("Read", "neutral", _lines_read(log))
    if results["tls"] and results["tls"]["hidden_bytes"]:
        yield _undecrypted_tls(results["tls"], _is_tls_in_tunnels(results))
    if 0 < _logged_tunnel_share(results) <= MOSTLY:
        yield Statement("Tunnels", "neutral", f"{_logged_tunnels(results)}.")
    if unparsed := _unparsed_traffic(results):
        yield Statement("Not judged", "neutral", f"{'; '.join(unparsed)}.")
    if management := _management(results):
        yield Statement("Not users", "neutral", f"{management}, counted apart.")
    yield from _left_out(capture["left_out"])
    if undecided := results["layout"]["undecided"]:
        yield Statement("Notice", "critical", _undecided_caches(undecided))
    for notice in results["notices"]:
        yield Statement("Notice", "critical", notice)


def _left_out(counters: dict[str, int]) -> Iterator[Statement]:
    """Evictions from our own tables are kept apart, or they would be read as the cache's."""
    dropped, evicted = [], []
    for name, count in counters.items():
        action, _, reason = name.replace("_", " ").partition(".")
        if action == "evicted":
            evicted.append(f"{count:,} ({reason})")
        else:
            dropped.append(f"{count:,} {action} ({reason})")
    if dropped:
        yield Statement("Left out", "neutral", f"{'; '.join(dropped)}.")
    if evicted:
        text = f"cachetap's own tables were full, and forgot entries: {'; '.join(evicted)}."
        yield Statement("Limits", "neutral", text)


def _undecided_caches(servers: list[str]) -> str:
    """Each server is given as a value for `--cache`."""
    if len(servers) == 1:
        return (
            "One server may be a cache, but what it seems to relay could be coincidence, so its requests may "
            f"be miscounted. If it is a cache, name it: --cache {servers[0]}"
        )
    return (
        f"{len(servers):,} servers may be caches, but what they seem to relay could be coincidence, so their "
        f"requests may be miscounted. If they are caches, name each: --cache {servers[0]} and so on (--json "
        "lists them in layout.undecided)."
    )


def _source(results: Results) -> Statement | None:
    if results["evidence"] != "log":
        note = hidden_origins.estimate_note(results)
        return None if note is None else Statement("Estimated", "warning", note)
    text = "The outcomes are the cache's own claims, and the savings are estimates. A capture can check both."
    return Statement("From a log", "neutral", text)


def log_format_command(results: Results) -> str:
    return log_format_for(sorted(set(results["software"].values())))


def _has_times(results: Results) -> bool:
    return results["rtt_saved"] is not None or results["latency_saved"] is not None


def _time(results: Results) -> Statement:
    if results["evidence"] != "log" or results["rtt_saved"] is not None:
        return _marked_if_estimated(_rtt_saved(results), results, "rtt_saved")
    if (saved := results["latency_saved"]) is not None:
        change = f"{percent(abs(saved))} {'less' if saved >= 0 else 'longer'}"
        level: Level = "neutral" if abs(saved) <= NEGLIGIBLE_SAVING else "ok" if saved > 0 else "critical"
        return Statement("Time", level, f"Estimate: users wait {change} for the first byte.")
    text = f"Not known: the log gives no times to compare. {log_format_command(results)} adds them."
    return Statement("Time", "neutral", text)


def _marked_if_estimated(statement: Statement, results: Results, metric: str) -> Statement:
    if metric not in results["estimated"]:
        return statement
    return statement._replace(text=f"Estimate: {statement.text[0].lower()}{statement.text[1:]}")


def _rtt_saved(results: Results) -> Statement:
    saved, time = results["rtt_saved"], results["time"]
    if saved is None:
        return Statement(
            "Time", "neutral", "Not known: no origin fetch shows how long requests would have taken."
        )
    mean, baseline = (duration(time[name] / time["requests"]) for name in ("rtt", "rtt_baseline"))
    detail = f"{mean} a request ({baseline} with no cache)."
    if time["requests"] < (1 - UNKNOWN_WARNING_SHARE) * results["requests_judged"]:
        detail += f" Only {time['requests']:,} of {results['requests_judged']:,} requests could be compared."
    if saved > NEGLIGIBLE_SAVING:
        return Statement("Time", "ok", f"Users wait {percent(saved)} less: {detail}")
    if saved > -NEGLIGIBLE_SAVING:
        return Statement("Time", "neutral", f"Users wait about as long: {detail}")
    longer = f"{1 - saved:,.1f} times as long" if saved <= -1 else f"{percent(-saved)} longer"
    return Statement("Time", "critical", f"Users wait {longer}: {detail}")


def _bytes(results: Results) -> Statement:
    return _marked_if_estimated(_bandwidth_saved(results), results, "bandwidth_saved")


def _bandwidth_saved(results: Results) -> Statement:
    saved, sizes = results["bandwidth_saved"], results["bytes"]
    if saved is None:
        return Statement("Bytes", "neutral", "Not known: the traffic with origins was not seen.")
    detail = f"{size(sizes['origins'])} ({size(sizes['origins_baseline'])} with no cache)."
    if saved > NEGLIGIBLE_SAVING:
        return Statement("Bytes", "ok", f"Origin traffic is {percent(saved)} lower: {detail}")
    if saved > -NEGLIGIBLE_SAVING:
        return Statement("Bytes", "neutral", f"Origin traffic is about the same: {detail}")
    return Statement("Bytes", "critical", f"Origin traffic is {percent(-saved)} higher: {detail}")


def _staleness(results: Results) -> Statement:
    stale, checked, hits = results["stale_hits"], results["hits_judged"], results["hits"]
    if not hits:
        return Statement("Staleness", "neutral", "There were no hits.")
    if stale is None:
        return Statement(
            "Staleness", "neutral", "Not known: this log does not show whether hits were current."
        )
    if not checked:
        return Statement(
            "Staleness", "neutral", "Not known: no origin answer shows whether a hit was current."
        )
    if not stale:
        text = f"No stale answer was found; {checked:,} of {counted(hits, 'hit')} could be judged."
        return Statement("Staleness", "ok", text)
    text = f"At least {stale:,} of {counted(hits, 'hit')} ({percent(results['stale_ratio'])})"
    return Statement(
        "Staleness",
        "critical",
        f"{text} {'was' if stale == 1 else 'were'} stale; {checked:,} could be judged.",
    )


def _cooperation(results: Results) -> Statement | None:
    cooperation, peer_hits = results["cooperation"], results["outcomes"]["peer_hit"]
    if cooperation["query_bytes"] is None:
        text = f"{size(cooperation['peer_bytes'])} from peers; the cost of asking is not in a "
        text += f"{results['evidence']}."
        return Statement("Cooperation", "neutral", text) if peer_hits else None
    control_bytes = cooperation["query_bytes"] + cooperation["digest_bytes"]
    if not (control_bytes or peer_hits):
        return None
    from_peers = f"{size(cooperation['peer_bytes'])} from peers"
    from_peers += f" for {size(control_bytes)} of asking" if control_bytes else ""
    if peer_hits and results["rtt_saved"] is None:
        return Statement("Cooperation", "neutral", f"{from_peers}; what that did to the wait is not known.")
    gained = cooperation["time_saved"] - cooperation["query_wait"]
    pays = (cooperation["peer_bytes"] > control_bytes, gained > 0)
    conclusion = {
        (True, True): "It pays",
        (True, False): "It saves bytes but not time",
        (False, True): "It saves time but not bytes",
        (False, False): "It does not pay",
    }[pays]
    text = f"{conclusion}: {from_peers}; {duration(abs(gained))} {'saved' if gained > 0 else 'lost'}."
    return Statement("Cooperation", "ok" if all(pays) else "neutral" if any(pays) else "critical", text)


def _caution(results: Results) -> Statement | None:
    if (share := _unknown_share(results)) <= UNKNOWN_WARNING_SHARE:
        return None
    why = "whose outcome the log does not give" if results["evidence"] == "log" else "seen only in part"
    text = f"This leaves out {percent(share)} of requests, {why}.{hidden_origins.lowest_hit_ratio(results)}"
    return Statement("Caution", "critical", text)


def _unknown_share(results: Results) -> float:
    unknown = _left_out_of_ratios(results, "unknown") + orphan_responses(results)
    return unknown / (unknown + int(results["requests_judged"])) if unknown else 0.0


def _left_out_of_ratios(results: Results, outcome: str) -> int:
    """A request that failed counts in them, whatever its outcome."""
    return max(0, int(results["outcomes"][outcome] - results["failures"]["outcomes"].get(outcome, 0)))


def orphan_responses(results: Results) -> int:
    """Responses to clients whose requests were not captured. They are not counted in `requests`."""
    return int(results["capture"]["left_out"].get("skipped.answer_without_request", 0))


def _baselines(results: Results) -> str:
    names = {
        "server": "own fetch or wait" if results["estimated_outcomes"] else "own fetch",
        "probe": "probe",
        "fetch": "earlier fetch",
        "model": "model of the origin",
        "none": "none",
    }
    total = results["requests_judged"]
    shares = [
        f"{names[source]} {percent(count / total)}" for source, count in results["baselines"].items() if count
    ]
    return f"{', '.join(shares).capitalize()}."


def _lines_read(log: Results) -> str:
    text = counted(log["lines"], "line")
    if log["peer_lines"]:
        text += f", of which {log['peer_lines']:,} came from other caches and not from users"
    return f"{text}."


def _is_tls_in_tunnels(results: Results) -> bool:
    """Whether the undecrypted TLS is the tunnels' traffic. Then one line covers both, and no key helps."""
    hidden = results["tls"]["hidden_bytes"] if results["tls"] else 0
    return hidden > 0 and math.isclose(hidden, results["capture"]["tunnel_bytes"], rel_tol=0.1)


def _undecrypted_tls(tls: Results, in_tunnels: bool) -> Statement:
    share, names = tls["hidden_share"], tls["hidden_names"]
    text = f"TLS {'in tunnels ' * in_tunnels}hides {percent(share)} of TCP data ({size(tls['hidden_bytes'])})"
    if names:
        text += ": " + ", ".join(f"{each['name']} {size(each['bytes'])}" for each in names[:TLS_NAMES])
        text += " and more" if len(names) > TLS_NAMES else ""
    advice = "--tls-keylog needs the keys of those too" if tls["decrypted_bytes"] else "Try --tls-keylog FILE"
    text += "." if in_tunnels else f". {advice}."
    return Statement("Hidden", "critical" if (share or 0) > UNKNOWN_WARNING_SHARE else "neutral", text)


def _unparsed_traffic(results: Results) -> list[str]:
    capture, direct = results["capture"], results["direct"]
    kinds = {"tunnel_bytes": "tunnels", "other_bytes": "other protocols"}
    if _is_tls_in_tunnels(results):
        del kinds["tunnel_bytes"]
    parts = []
    if (unparsed := sum(capture[name] for name in kinds)) and capture["tcp_bytes"]:
        sizes = ", ".join(f"{size(capture[name])} in {kind}" for name, kind in kinds.items() if capture[name])
        parts.append(f"{percent(unparsed / capture['tcp_bytes'])} of TCP data: {sizes}")
    if direct["requests"]:
        parts.append(f"{counted(direct['requests'], 'request')} that passed no cache")
    return parts


def _management(results: Results) -> str:
    names = {"health_checks": "health check", "purges": "purge", "cache_manager_polls": "cache manager poll"}
    counts = results["management"]
    return ", ".join(counted(counts[key], name) for key, name in names.items() if counts[key])


def _why_no_headline(results: Results) -> str:
    capture, outcomes = results["capture"], results["outcomes"]
    if not results["requests"] and "skipped.outside_time_range" in capture["left_out"]:
        return "No request lies in the time asked for."
    if results["log"] and not results["requests"]:
        return "The log holds no request from a user."
    if (results["failures"]["ratio"] or 0) > MOSTLY:
        return "Most requests failed, so there is nothing to say of what the cache saves."
    if results["evidence"] != "capture" and outcomes["unknown"] >= max(1, outcomes["tunnel"]):
        return f"The {results['evidence']} does not tell hits from misses. The reasons follow."
    if orphan_responses(results) > outcomes["unknown"]:
        return (
            "Most answers were seen without their requests. Capture both directions, and whole packets "
            "(tcpdump -s 0)."
        )
    if hidden := hidden_origins.what_is_hidden(results):
        return hidden
    if outcomes["tunnel"] > outcomes["error"] + outcomes["unknown"] and not results["requests_judged"]:
        return "The proxy carried tunnels (HTTPS through CONNECT), which no cache can store or serve."
    if outcomes["unknown"] and results["evidence"] == "capture":
        return (
            "The capture misses too much to tell hits from misses. Capture whole packets (tcpdump -s 0), "
            "with a larger buffer (-B 65536) or a narrower filter."
        )
    if results["requests"]:
        return "The cache answered with errors of its own. `cachetap trace` shows each request."
    if _management(results) and not results["direct"]["requests"]:
        return "There are only management requests, and none from a user."
    if results["direct"]["requests"]:
        return (
            "There is HTTP, but no cache can be seen in it. A cache shows itself by a status header or by "
            "its fetches, so stock nginx with its origin on a Unix socket looks like a plain web server. "
            "--cache ADDRESS:PORT names a cache, but a verdict still needs one of the two."
        )
    if results["tls"]["hidden_bytes"] > capture["other_bytes"]:
        return (
            "The traffic is TLS, so no HTTP can be read. Give its keys with --tls-keylog FILE, or "
            "capture behind the point where TLS ends, which is often the loopback interface."
        )
    if capture["packets"]:
        return (
            "There is no HTTP in this traffic. "
            "Check the interface and the capture filter, and capture whole packets (tcpdump -s 0)."
        )
    return "There is no traffic to judge. Check the interface and the capture filter, or the log's path."

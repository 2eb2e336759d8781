"""The evaluation in plain words, for every form of the report."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ..common.formatting import counted, duration, percent, size
from .summary import MUCH_UNSEEN, Figures

Tone = Literal["good", "bad", "plain"]

SLIGHT = 0.02  # a saving or a loss smaller than this is called neither
TLS_NAMES = 3  # the rest are in the JSON


class Statement(NamedTuple):
    topic: str
    tone: Tone
    text: str


def has_headline(figures: Figures) -> bool:
    """The ratios are withheld if too little was seen."""
    return figures["hit_ratio"] is not None


def headline(figures: Figures) -> list[Statement]:
    """What the caches are worth, or why that cannot be said."""
    if not has_headline(figures):
        return [Statement("No verdict", "bad", _why_no_verdict(figures))]
    statements = (topic(figures) for topic in (_source, _time, _bytes, _staleness, _cooperation, _caution))
    return [statement for statement in statements if statement is not None]


def coverage(figures: Figures) -> Iterator[Statement]:
    """How much of the traffic the verdict stands on, and what was not seen."""
    capture, outcomes, claims = figures["capture"], figures["outcomes"], figures["claims"]
    if figures["requests"]:
        judged = figures["requests_judged"]
        apart = [counted(outcomes[name], name) for name in ("tunnel", "error") if outcomes[name]]
        share = percent(judged / figures["requests"])
        text = f"{judged:,} of {counted(figures['requests'], 'request')} ({share})"
        text += f"; {' and '.join(apart)} left out." if apart else "."
        yield Statement("Judged", "bad" if _unseen_share(figures) > MUCH_UNSEEN else "plain", text)
    for reason, count in figures["unknown_reasons"].items():
        yield Statement("Unknown", "plain", f"{counted(count, 'request')}: {reason}.")
    if has_headline(figures) and (figures["evidence"] != "log" or _is_timed(figures)):
        yield Statement("Baselines", "plain", _baselines(figures))
    if claims["checked"]:
        text = f"Cache headers agree with the wire on {percent(claims['agreement'])}"
        yield Statement("Claims", "plain", f"{text} of {counted(claims['checked'], 'request')}.")
    elif claims["requests"]:
        text = f"Cache headers call {percent(claims['hit_ratio'])} of"
        yield Statement(
            "Claims", "plain", f"{text} {counted(claims['requests'], 'request')} hits. That is unchecked."
        )
    if capture["packets"]:
        is_cut = "skipped.rest_of_head_past_snap_length" in capture["left_out"]
        lost = "heads cut short" if is_cut else "no loss seen"
        lost = f"about {percent(capture['loss'])} of TCP data missing" if capture["loss"] else lost
        text = f"{counted(capture['packets'], 'packet')}, {size(capture['packet_bytes'])}, {lost}."
        yield Statement("Capture", "bad" if (capture["loss"] or 0) > 0.001 else "plain", text)
    if log := figures["log"]:
        yield Statement("Read", "plain", _lines_read(log))
    if figures["tls"] and figures["tls"]["hidden_bytes"]:
        yield _hidden(figures["tls"], _tunnels_are_the_tls(figures))
    if unread := _unread(figures):
        yield Statement("Not judged", "plain", f"{'; '.join(unread)}.")
    if capture["left_out"]:
        reasons = ((count, *name.split(".", 1)) for name, count in capture["left_out"].items())
        parts = [f"{count:,} {fate} ({reason.replace('_', ' ')})" for count, fate, reason in reasons]
        yield Statement("Left out", "plain", f"{'; '.join(parts)}.")
    for notice in figures["notices"]:
        yield Statement("Notice", "bad", notice)


def _source(figures: Figures) -> Statement | None:
    if figures["evidence"] != "log":
        return None
    text = "The outcomes are the cache's own claims, and the savings are estimates. A capture can check both."
    return Statement("From a log", "plain", text)


def _is_timed(figures: Figures) -> bool:
    return figures["rtt_saved"] is not None or figures["latency_saved"] is not None


def _time(figures: Figures) -> Statement:
    if figures["evidence"] != "log" or figures["rtt_saved"] is not None:
        return _labelled(_waiting(figures), figures, "rtt_saved")
    if (saved := figures["latency_saved"]) is not None:
        change = f"{percent(abs(saved))} {'less' if saved >= 0 else 'longer'}"
        tone: Tone = "plain" if abs(saved) <= SLIGHT else "good" if saved > 0 else "bad"
        return Statement("Time", tone, f"Estimate: users wait {change} for the first byte.")
    text = (
        "Not known: the log gives no times to compare. Add rt=$request_time (nginx), "
        "us=%D (Varnish, Apache) or ms=%tr (Squid)."
    )
    return Statement("Time", "plain", text)


def _labelled(statement: Statement, figures: Figures, metric: str) -> Statement:
    if metric not in figures["estimated"]:
        return statement
    return statement._replace(text=f"Estimate: {statement.text[0].lower()}{statement.text[1:]}")


def _waiting(figures: Figures) -> Statement:
    saved, time = figures["rtt_saved"], figures["time"]
    if saved is None:
        return Statement(
            "Time", "plain", "Not known: no origin fetch shows how long requests would have taken."
        )
    mean, usual = (duration(time[name] / time["requests"]) for name in ("rtt", "rtt_baseline"))
    detail = f"{mean} a request ({usual} with no cache)."
    if time["requests"] < (1 - MUCH_UNSEEN) * figures["requests_judged"]:
        detail += f" Only {time['requests']:,} of {figures['requests_judged']:,} requests could be compared."
    if saved > SLIGHT:
        return Statement("Time", "good", f"Users wait {percent(saved)} less: {detail}")
    if saved > -SLIGHT:
        return Statement("Time", "plain", f"Users wait about as long: {detail}")
    longer = f"{1 - saved:,.1f} times as long" if saved <= -1 else f"{percent(-saved)} longer"
    return Statement("Time", "bad", f"Users wait {longer}: {detail}")


def _bytes(figures: Figures) -> Statement:
    return _labelled(_traffic(figures), figures, "bandwidth_saved")


def _traffic(figures: Figures) -> Statement:
    saved, sizes = figures["bandwidth_saved"], figures["bytes"]
    if saved is None:
        return Statement("Bytes", "plain", "Not known: the traffic with origins was not seen.")
    detail = f"{size(sizes['origins'])} ({size(sizes['origins_baseline'])} with no cache)."
    if saved > SLIGHT:
        return Statement("Bytes", "good", f"Origin traffic is {percent(saved)} lower: {detail}")
    if saved > -SLIGHT:
        return Statement("Bytes", "plain", f"Origin traffic is about the same: {detail}")
    return Statement("Bytes", "bad", f"Origin traffic is {percent(-saved)} higher: {detail}")


def _staleness(figures: Figures) -> Statement:
    stale, judged, hits = figures["stale_hits"], figures["hits_judged"], figures["hits"]
    if not hits:
        return Statement("Staleness", "plain", "There were no hits.")
    if stale is None:
        return Statement("Staleness", "plain", "Not known: a log does not show which version was served.")
    if not judged:
        return Statement("Staleness", "plain", "Not known: no origin answer shows whether a hit was current.")
    if not stale:
        text = f"No stale answer was found; {judged:,} of {counted(hits, 'hit')} could be judged."
        return Statement("Staleness", "good", text)
    text = f"At least {stale:,} of {counted(hits, 'hit')} ({percent(figures['stale_ratio'])})"
    return Statement(
        "Staleness", "bad", f"{text} {'was' if stale == 1 else 'were'} stale; {judged:,} could be judged."
    )


def _cooperation(figures: Figures) -> Statement | None:
    cooperation, peer_hits = figures["cooperation"], figures["outcomes"]["peer_hit"]
    if cooperation["query_bytes"] is None:
        text = f"{size(cooperation['peer_bytes'])} from peers; the cost of asking is not in a "
        text += f"{figures['evidence']}."
        return Statement("Cooperation", "plain", text) if peer_hits else None
    spent = cooperation["query_bytes"] + cooperation["digest_bytes"]
    if not (spent or peer_hits):
        return None
    brought = f"{size(cooperation['peer_bytes'])} from peers"
    brought += f" for {size(spent)} of asking" if spent else ""
    if peer_hits and figures["rtt_saved"] is None:
        return Statement("Cooperation", "plain", f"{brought}; what that did to the wait is not known.")
    gained = cooperation["time_saved"] - cooperation["query_wait"]
    pays = (cooperation["peer_bytes"] > spent, gained > 0)
    judgement = {
        (True, True): "It pays",
        (True, False): "It saves bytes but not time",
        (False, True): "It saves time but not bytes",
        (False, False): "It does not pay",
    }[pays]
    text = f"{judgement}: {brought}; {duration(abs(gained))} {'saved' if gained > 0 else 'lost'}."
    return Statement("Cooperation", "good" if all(pays) else "plain" if any(pays) else "bad", text)


def _caution(figures: Figures) -> Statement | None:
    if (share := _unseen_share(figures)) <= MUCH_UNSEEN:
        return None
    why = "whose outcome the log does not give" if figures["evidence"] == "log" else "seen only in part"
    return Statement("Caution", "bad", f"This leaves out {percent(share)} of requests, {why}.")


def _unseen_share(figures: Figures) -> float:
    unseen: int = figures["outcomes"]["unknown"] + _lone_answers(figures)
    return unseen / (unseen + int(figures["requests_judged"])) if unseen else 0.0


def _lone_answers(figures: Figures) -> int:
    """Answers to users whose requests were not seen, and so are not among the requests."""
    return int(figures["capture"]["left_out"].get("skipped.answer_without_request", 0))


def _baselines(figures: Figures) -> str:
    names = {
        "server": "own fetch",
        "probe": "probe",
        "fetch": "earlier fetch",
        "model": "model of the origin",
        "none": "none",
    }
    total = figures["requests_judged"]
    shares = [
        f"{names[source]} {percent(count / total)}" for source, count in figures["baselines"].items() if count
    ]
    return f"{', '.join(shares).capitalize()}."


def _lines_read(log: Figures) -> str:
    text = counted(log["lines"], "line")
    if log["peer_lines"]:
        text += f", of which {log['peer_lines']:,} came from other caches and not from users"
    return f"{text}."


def _tunnels_are_the_tls(figures: Figures) -> bool:
    """Then one line tells of both, and no key would help."""
    hidden = figures["tls"]["hidden_bytes"] if figures["tls"] else 0
    return hidden > 0 and math.isclose(hidden, figures["capture"]["tunnel_bytes"], rel_tol=0.1)


def _hidden(tls: Figures, in_tunnels: bool) -> Statement:
    share, names = tls["hidden_share"], tls["hidden_names"]
    text = f"TLS {'in tunnels ' * in_tunnels}hides {percent(share)} of TCP data ({size(tls['hidden_bytes'])})"
    if names:
        text += ": " + ", ".join(f"{each['name']} {size(each['bytes'])}" for each in names[:TLS_NAMES])
        text += " and more" if len(names) > TLS_NAMES else ""
    advice = "--tls-keylog needs the keys of those too" if tls["decrypted_bytes"] else "Try --tls-keylog FILE"
    text += "." if in_tunnels else f". {advice}."
    return Statement("Hidden", "bad" if (share or 0) > MUCH_UNSEEN else "plain", text)


def _unread(figures: Figures) -> list[str]:
    capture, direct = figures["capture"], figures["direct"]
    kinds = {"tunnel_bytes": "tunnels", "other_bytes": "other protocols"}
    if _tunnels_are_the_tls(figures):
        del kinds["tunnel_bytes"]
    parts = []
    if (unread := sum(capture[name] for name in kinds)) and capture["tcp_bytes"]:
        sizes = ", ".join(f"{size(capture[name])} in {kind}" for name, kind in kinds.items() if capture[name])
        parts.append(f"{percent(unread / capture['tcp_bytes'])} of TCP data: {sizes}")
    if direct["requests"]:
        parts.append(f"{counted(direct['requests'], 'request')} that passed no cache")
    return parts


def _why_no_verdict(figures: Figures) -> str:
    capture, outcomes = figures["capture"], figures["outcomes"]
    if figures["log"] and not figures["requests"]:
        return "The log holds no request from a user."
    if figures["evidence"] != "capture" and outcomes["unknown"] > outcomes["tunnel"]:
        return f"The {figures['evidence']} does not tell hits from misses. The reasons follow."
    if _lone_answers(figures) > outcomes["unknown"]:
        return (
            "Most answers were seen without their requests. Capture both directions, and whole packets "
            "(tcpdump -s 0)."
        )
    if outcomes["unknown"] and any(not node["upstream_seen"] for node in figures["layout"]["nodes"]):
        return (
            "The capture shows a cache's clients but none of its fetches, so a hit cannot be told from "
            "a miss. Capture the side that faces the origins too: on the cache, tcpdump -i any sees both. "
            "If its fetches are there, name it with --cache ADDRESS:PORT=SENDER, where SENDER is the "
            "address that they come from."
        )
    if outcomes["tunnel"] > outcomes["error"] + outcomes["unknown"] and not figures["requests_judged"]:
        return "The proxy carried tunnels (HTTPS through CONNECT), which no cache can store or serve."
    if outcomes["unknown"]:
        return (
            "The capture misses too much to tell hits from misses. Capture whole packets (tcpdump -s 0), "
            "with a larger buffer (-B 65536) or a narrower filter."
        )
    if figures["requests"]:
        return "The cache answered with errors of its own. `cachetap trace` shows each request."
    if figures["direct"]["requests"]:
        return (
            "There is HTTP, but no cache can be seen in it. Capture on both sides of the cache while it has "
            "some misses, or name it with --cache ADDRESS:PORT."
        )
    if figures["tls"]["hidden_bytes"] > capture["other_bytes"]:
        return (
            "The traffic is TLS, so no HTTP can be read. Give its keys with --tls-keylog FILE, or "
            "capture behind the point where TLS ends, which is often the loopback interface."
        )
    if capture["packets"]:
        return (
            "There is no HTTP in this traffic. "
            "Check the interface and the capture filter, and capture whole packets (tcpdump -s 0)."
        )
    return "There is no traffic to judge. Check the interface and the capture filter."

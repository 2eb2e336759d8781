"""However a recording is packed, split and named, it gives the result of the clean file."""

import bz2
import gzip
import json
import lzma
import os
import random
import resource
import subprocess
from datetime import datetime
from pathlib import Path
from time import tzset
from zoneinfo import ZoneInfo

import pytest

from cachetap.capture.files.time_arguments import parse_time_argument
from cachetap.components.sources.files import Files
from cachetap.events import Lines
from tests.packets import Connection, delayed, merge, pcap, pcapng, request, response

from ..running import COMMAND, cachetap

START = 1_700_000_000  # 2023-11-14T22:13:20Z


def recording(cache="10.0.0.2", sender="10.0.0.3", count=60):
    """The two sides of a reverse proxy. A request comes every half second: a miss, then a slow hit."""
    rng = random.Random(cache)
    user = Connection("10.0.0.1", cache).open(START - 0.1)
    origins = []
    for number in range(count):
        time, wait, path = START + number / 2, rng.uniform(0.02, 0.08), f"/{cache}-{number // 2}"
        user.client.send(time, request(path))
        user.server.send(time + wait + 0.002, response(body=b"x" * 3000), spacing=0.001)
        if number % 2 == 0:
            origin = Connection(sender, "10.0.1.1", 41000 + number).open(time + 0.0005)
            origin.client.send(time + 0.001, request(path))
            origin.server.send(time + 0.001 + wait, response(body=b"x" * 3000))
            origins.append(origin.close(time + 0.9).frames)
    return merge(user.frames), merge(*origins)


USERS, ORIGINS = recording()
WHOLE = merge(USERS, ORIGINS)
CLEAN = {START + number / 2: "hit" if number % 2 else "miss" for number in range(60)}


def save(name, frames, write=pcap):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(write(frames))
    return name


def rotated(name, frames, count):
    size = len(frames) // count + 1
    names = [f"{name}{n}" for n in random.Random(1).sample(range(count), count)]
    return [save(each, frames[n * size : (n + 1) * size]) for n, each in enumerate(names)]


def during(frames, start, end):
    return [frame for frame in frames if start <= frame.time_ns / 1e9 - START < end]


def skewed(frames, seconds, drift=0.0):
    return [delayed(frame, seconds + drift * (frame.time_ns / 1e9 - START)) for frame in frames]


def outcomes_in(output):
    return {record["ts"]: record["outcome"] for record in map(json.loads, output.splitlines())}


def trace(*arguments):
    result = cachetap("trace", *arguments)
    assert result.exit_code == 0, result.stderr
    return outcomes_in(result.stdout), result.stderr


def refusal(*arguments):
    result = cachetap("trace", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    return result.stderr


def unknown_during(start, end):
    return {time: "unknown" if start <= time - START < end else outcome for time, outcome in CLEAN.items()}


@pytest.mark.parametrize("count", [1, 5, 40])
def test_rotated_files_in_any_order_give_the_clean_result(count):
    assert trace(*sorted(rotated("part", WHOLE, count))) == (CLEAN, "")


def test_many_files_need_few_descriptors():
    for number, frame in enumerate(WHOLE):
        save(f"ring/{number}", [frame])
    done = subprocess.run(
        [*COMMAND, "trace", "ring"],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20)),
    )
    assert outcomes_in(done.stdout) == CLEAN


@pytest.mark.parametrize(
    ("pack", "arguments"), [(bytes, []), (lzma.compress, []), (bz2.compress, ["users", "--since", "-1h"])]
)
def test_standard_input_is_read_and_leaves_nothing_behind(pack, arguments):
    save("users", USERS)
    content = pack(pcap(ORIGINS if arguments else WHOLE))
    environment = {**os.environ, "TMPDIR": os.getcwd()}
    done = subprocess.run(
        [*COMMAND, "trace", "-", *arguments], input=content, capture_output=True, env=environment
    )
    assert (outcomes_in(done.stdout), done.stderr, os.listdir()) == (CLEAN, b"", ["users"])


def test_a_folder_gives_its_captures_and_names_the_rest():
    save("all/users", USERS, pcapng)
    save("all/deeper/origins", ORIGINS, lambda frames: gzip.compress(pcap(frames)))
    Path("all/notes").write_text("some words")
    Path("all/picture").write_bytes(bytes(range(256)))
    os.mkfifo("all/pipe")
    outcomes, told = trace("all")
    assert outcomes == CLEAN
    assert all(each in told for each in ("notes is text", "picture is not a pcap", "pipe is not a regular"))


def test_a_folder_with_nothing_to_read_is_refused():
    Path("none").mkdir()
    assert refusal("none") == "cachetap: none holds no capture\n"


def test_a_file_named_twice_a_copy_and_an_empty_file_change_nothing():
    save("a", WHOLE), save("copy", WHOLE, pcapng), save("header", []), Path("empty").touch()
    outcomes, told = trace("a", "./a", "copy", "empty", "header")
    assert outcomes == CLEAN
    assert all(each in told for each in ("read once: ./a", "copy repeats a", "as empty: empty"))


def test_taps_whose_clocks_agree_are_merged_in_silence():
    assert trace(save("origins", ORIGINS), save("users", USERS)) == (CLEAN, "")


@pytest.mark.parametrize(
    ("seconds", "drift", "told"),
    [(0.4, 0, "is 400 ms ahead of"), (-0.005, 0, "behind"), (7200, 0, "-7200.000"), (1, 3e-4, "gains")],
)
def test_a_clock_that_is_off_is_corrected_and_the_report_says_so(seconds, drift, told):
    paths = save("origins", skewed(ORIGINS, seconds, drift)), save("users", USERS)
    assert trace(*paths)[0] == CLEAN
    (notice,) = json.loads(cachetap("report", "--json", *paths).stdout)["notices"]
    assert notice.startswith("The clock of origins")
    assert told in notice


def test_two_rotated_taps_are_reported_apart():
    outcomes, told = trace(*sorted(rotated("a", USERS, 7) + rotated("b", skewed(ORIGINS, 0.4), 4)))
    assert outcomes == CLEAN
    assert "(and 3 more) is 400 ms ahead" in told


@pytest.mark.parametrize("named", ["far", "far/b0", "./far/../far/b1"])
def test_an_offset_that_is_set_holds_for_the_whole_tap(named):
    rotated("far/b", skewed(ORIGINS, 0.4), 3)
    assert trace(save("users", USERS), "far", "--clock-offset", f"{named}=-0.4") == (CLEAN, "")


def test_an_offset_that_the_traffic_contradicts_is_kept_and_questioned():
    _, told = trace(save("users", USERS), save("b", skewed(ORIGINS, 0.4)), "--clock-offset", "b=0.4")
    assert "Even with --clock-offset, the clock of b is 800 ms ahead" in told


def test_a_clock_that_cannot_be_checked_is_mentioned():
    assert "could not be checked" in trace(save("a", USERS), save("b", recording("10.9.9.9")[1]))[1]


@pytest.mark.parametrize(
    ("parts", "start", "end"), [([(10, 99)], 0, 10.5), ([(0, 20)], 20, 99), ([(0, 10), (20, 99)], 10, 20.5)]
)
def test_while_a_tap_was_not_recording_nothing_is_a_hit(parts, start, end):
    paths = [save(f"origins{part[0]}", during(ORIGINS, *part)) for part in parts]
    outcomes, told = trace(save("users", USERS), *paths)
    assert outcomes == unknown_during(start, end - 0.5)
    assert "recorded nothing for" in told


def test_a_file_missing_from_a_single_tap_is_mentioned():
    outcomes, told = trace(save("a", during(WHOLE, -1, 10.0002)), save("b", during(WHOLE, 20, 99)))
    assert all(outcome in ("unknown", CLEAN[time]) for time, outcome in outcomes.items())
    assert (len(outcomes), told.count("is a file missing?")) == (41, 1)


def test_a_tap_that_stops_leaves_known_what_another_tap_shows():
    other = merge(*recording("10.5.0.2", "10.5.0.3", count=10))
    later = {time: outcome for time, outcome in CLEAN.items() if time >= START + 5}
    for frames in (other, during(ORIGINS, 0, 5), during(WHOLE, -1, 5)):
        assert later.items() <= trace(save("whole", WHOLE), save("short", frames))[0].items()


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    ("since", "until"),
    [
        ("+10s", "+20"),
        ("1700000009.9", "1700000019.9"),
        ("2023-11-14T22:13:29.9Z", "-10s"),
        ("22:13:29.9Z", "23:13:39.9+01:00"),
    ],
)
def test_since_and_until_select_a_time(since, until, split):
    paths = [save("a", USERS), save("b", skewed(ORIGINS, 3))] if split else [save("a", WHOLE)]
    outcomes, _ = trace(*paths, "--since", since, "--until", until)
    assert outcomes == {time: outcome for time, outcome in CLEAN.items() if 10 <= time - START < 20}


@pytest.mark.parametrize("into", [0.0002, 0.0007, 0.01, 0.09])
def test_a_request_cut_by_a_boundary_is_no_hit(into):
    outcomes, _ = trace(save("a", WHOLE), "--since", START + 5 + into, "--until", START + 20 + into)
    assert outcomes.pop(START + 20) in ("miss", "unknown")
    assert outcomes.pop(START + 5.5) == "unknown"  # as slow as a fetch, and its URL's fetch was cut off
    assert outcomes == {time: outcome for time, outcome in CLEAN.items() if 6 <= time - START < 20}


def test_selecting_nothing_is_explained():
    assert "The capture begins at 2023-11-14T22:13:19.900Z" in trace(save("a", WHOLE), "--since", "+1h")[1]
    assert "No packet matches the filter" in trace("a", "--filter", "udp")[1]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("+1h30m", 6400),
        ("-250ms", 1999.75),
        ("+0.5d", 44200),
        ("1970-01-01 02:00+01:00", 3600),
        ("7", 7),
        ("+1w1d", 692_200),
    ],
)
def test_ways_to_write_a_time(text, seconds):
    assert parse_time_argument(text).time_ns(1000 * 10**9, 2000 * 10**9) == seconds * 10**9


@pytest.mark.parametrize(
    ("text", "last", "expected"),
    [
        ("14:05", "2025-03-01T14:05:00+01:00", "2025-03-01T14:05:00+01:00"),
        ("14:05:30", "2025-03-01T14:05:29+01:00", "2025-02-28T14:05:30+01:00"),
        ("9:05", "2025-03-01T14:00:00+01:00", "2025-03-01T09:05:00+01:00"),
        ("23:30Z", "2025-03-01T00:45:00+01:00", "2025-02-28T23:30:00Z"),
        ("2025-07-01 12:00", "2025-03-01T00:00:00Z", "2025-07-01T12:00:00+02:00"),
        # Summer time began on 30 March and ended on 26 October.
        ("14:05", "2025-03-30T12:00:00+02:00", "2025-03-29T14:05:00+01:00"),
        ("02:30", "2025-10-26T02:10:00+01:00", "2025-10-26T02:30:00+02:00"),
        ("02:30", "2025-10-26T12:00:00+01:00", "2025-10-26T02:30:00+01:00"),
    ],
)
@pytest.mark.parametrize("is_local", [False, True])
def test_a_time_with_no_zone_is_in_the_given_or_local_one(text, last, expected, is_local, monkeypatch):
    last_ns, expected_ns = (
        int(datetime.fromisoformat(each).timestamp()) * 10**9 for each in (last, expected)
    )
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Paris" if is_local else "Asia/Tokyo")
        tzset()
        found = parse_time_argument(text, zone=None if is_local else ZoneInfo("Europe/Paris")).time_ns(
            0, last_ns
        )
    tzset()
    assert found == expected_ns


def test_a_filter_leaves_other_traffic_out():
    save("a", merge(WHOLE, *recording("10.5.0.2", "10.5.0.3")))
    result = cachetap("trace", "a", "--filter", "not net 10.5.0.0/16")
    assert (outcomes_in(result.stdout), result.stdout.count("\n")) == (CLEAN, 60)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a", "--since", "noon"], "'noon' is not a time"),
        (["a", "--since", "+2m", "--until", "+1m"], "must be earlier"),
        (["a", "--filter", "prt 80"], "the filter 'prt 80' cannot be used"),
        (["a", "--clock-offset", "0.4"], "FILE=SECONDS"),
        (["a", "--clock-offset", "a=nan"], "FILE=SECONDS"),
        (["a", "--clock-offset", "b=1"], "b, which is not among the files"),
        (["a", "log"], "log is text and a is a capture"),
        (["log", "--filter", "tcp"], "need a capture"),
        (["log", "--clock-offset", "log=1"], "need a capture"),
        (["a", "--since", "24:61"], "'24:61' is not a time"),
        (["a", "--since", "14:10", "--until", "14:05"], "must be earlier"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause):
    save("a", WHOLE), Path("log").write_text("some words\n")
    assert cause in refusal(*arguments)


def test_too_many_taps_are_refused():
    for number in range(65):
        save(f"many/{number}", skewed(USERS[:20], number / 1000))
    assert "65 taps, and the limit is 64" in refusal("many")


def test_a_folder_of_text_gives_lines_from_the_oldest_file_on():
    Path("logs").mkdir()
    for age, name in enumerate(["access.log", "access.log.1"]):
        Path("logs", name).write_text(f"{age} days old\n")
        os.utime(Path("logs", name), (0, START - age * 86400))
    source, given = Files(Files.Options(paths=("logs",))), []
    source.send = given.extend
    source.start()
    while source.step():
        pass
    assert given == [
        Lines("logs/access.log.1", 1, ["1 days old"], "access.log", is_last=True),
        Lines("logs/access.log", 1, ["0 days old"], "access.log", is_last=True),
    ]
    assert source.watermark == 1e18

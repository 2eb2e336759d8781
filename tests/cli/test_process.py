"""What only a real process shows: pipes, signals, terminals and hash seeds."""

import gzip
import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import pytest

from tests.packets import pcap

from .running import COMMAND, SAMPLE, output_of, proxied

# As if the file were long: the bar is drawn after every block.
EAGER_BAR = [
    sys.executable,
    "-c",
    "from cachetap.cli import main\n"
    "from cachetap.cli.terminal import progress_bar as progress\n"
    "progress.FIRST_AFTER_SECONDS = progress.REDRAW_SECONDS = 0\n"
    "main.main()",
]


def on_terminal(command, columns=80, lines=24, **environment):
    """All that the command sent to its terminal."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (lines, columns))
    environment = {**os.environ, "TERM": "xterm", **environment}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        sent = b""
        with suppress(OSError):  # the end, on Linux
            while data := os.read(ours, 2**16):
                sent += data
    os.close(ours)
    assert process.returncode == 0, sent
    return sent.decode()


def screen(sent):
    """The lines that a terminal is left showing."""
    lines = []
    for raw in re.sub(r"\x1b\[[\d;]*m", "", sent).split("\n"):
        line = ""
        for part in raw.split("\r"):
            text, erases, rest = part.partition("\x1b[K")
            line = text + rest + ("" if erases else line[len(text) :])
        lines.append(line.rstrip())
    return lines


def test_the_report_fits_a_small_terminal_with_the_prompt_in_an_ascii_locale():
    sent = on_terminal([*COMMAND, "report", SAMPLE], LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    lines = screen(sent)
    assert sent.isascii()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(("columns", "lines", "rest"), [(80, 20, "more sites"), (120, 50, "20 more sites")])
def test_the_table_of_sites_takes_the_room_there_is(saved, columns, lines, rest):
    path = saved(proxied([f"a-rather-long-name-for-site-{number:02}.example" for number in range(30)]))
    shown = screen(on_terminal([*COMMAND, "report", path], columns, lines))
    assert len(shown) <= lines
    assert max(map(len, shown)) <= columns
    assert any(rest in line for line in shown)
    assert any("a-rather-long-name-for-site-00.example" in line for line in shown) == (columns == 120)


@pytest.mark.parametrize(("command", "shell"), [("report", '"$@"'), ("trace", '"$@" | cat')])
def test_the_bar_leaves_no_mark_on_the_output_or_a_notice(command, shell):
    Path("cut.pcap").write_bytes(gzip.decompress(SAMPLE.read_bytes())[:-10])
    sent = on_terminal(["sh", "-c", shell, "sh", *EAGER_BAR, command, "cut.pcap"])
    assert re.search(r"Reading \[#+-+\] \d+% of 2\.\d MB", sent)
    notice, *rest = screen(sent)
    assert notice.startswith("cachetap: cut.pcap ends in the middle")
    if command == "report":
        assert rest[0] == output_of(command, "cut.pcap").partition("\n")[0]
        assert "Reading" not in "".join(rest)
    else:
        assert "\n".join(rest) == output_of(command, "cut.pcap")


def test_there_is_no_bar_without_a_terminal_that_can_erase_it():
    assert subprocess.run([*EAGER_BAR, "report", SAMPLE], capture_output=True, check=True).stderr == b""
    assert "Reading" not in on_terminal([*EAGER_BAR, "report", SAMPLE], TERM="dumb")


def test_a_reader_that_leaves_early_is_no_failure():
    with subprocess.Popen([*COMMAND, "extract", SAMPLE], stdout=PIPE, stderr=PIPE) as process:
        assert json.loads(process.stdout.readline())["format"] == 1
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    "arguments", [["report", str(SAMPLE)], ["stack", "show", "report"]], ids=["report", "show"]
)
def test_output_that_cannot_be_written_gets_one_line(arguments):
    with open(os.devnull, "rb") as read_only:
        done = subprocess.run([*COMMAND, *arguments], stdout=read_only, stderr=PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "cachetap: cannot write to standard output: Bad file descriptor\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_reading_and_what_was_read_is_reported(number):
    data = gzip.decompress(SAMPLE.read_bytes())
    with subprocess.Popen(
        [*COMMAND, "report", "--json", "-"], stdin=PIPE, stdout=PIPE, stderr=PIPE
    ) as process:
        process.stdin.write(data[: len(data) // 2])  # far more than a pipe holds, so the reading has begun
        process.send_signal(number)
        output, errors = process.communicate(data[len(data) // 2 :])
    figures = json.loads(output)
    assert process.returncode == 128 + number
    assert 0 < figures["requests"] < 318
    assert figures["notices"] == ["Reading was interrupted. Only what came before is used."]
    assert errors.decode() == f"cachetap: {figures['notices'][0]}\n"


def test_a_capture_can_come_through_a_pipe(saved):
    frames = proxied(["a.example"])
    done = subprocess.run([*COMMAND, "trace", "-"], input=pcap(frames), capture_output=True, check=True)
    assert done.stdout.decode() == output_of("trace", saved(frames))


@pytest.mark.parametrize("arguments", [["trace"], ["report", "--json"]], ids=" ".join)
def test_a_capture_gives_the_same_bytes_every_time(arguments):
    outputs = {output_of(*arguments, SAMPLE).encode() for _ in range(2)}
    for seed in ("1", "2"):
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        outputs.add(subprocess.check_output([*COMMAND, *arguments, SAMPLE], env=environment))
    assert len(outputs) == 1

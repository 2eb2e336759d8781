import subprocess
import sys

from cachetap.cli.main import COMMANDS

SCRIPT = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from cachetap.cli.main import main
main()
"""
SLOW = {"rich", "jinja2", "flask", "zmq", "importlib.metadata", "cachetap.components.logs.merger"}


def run(*arguments):
    """What it printed, and the modules that it imported."""
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *arguments], capture_output=True, text=True, check=True
    )
    return done.stdout, set(done.stderr.split())


def test_help_lists_every_command_and_imports_nothing_that_runs_them():
    text, modules = run("--help")
    assert [line.split()[0] for line in text.partition("Commands:\n")[2].splitlines()] == list(COMMANDS)
    assert not modules & {*SLOW, "msgspec", "cachetap.stacks"}


def test_a_json_report_of_a_capture_imports_nothing_slow():
    _, modules = run("demo", "--json")
    assert "cachetap.analysis.report.summary" in modules
    assert not modules & SLOW

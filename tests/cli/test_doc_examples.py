"""Every `console` block in the docs prints what it shows.

A page's blocks run in order in one folder. It holds `samples/`, and each other block of the page whose first
line is a comment that names a file.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from .running import ROOT, SAMPLE

DOCS = ROOT / "docs"
PAGES = [page for page in sorted(DOCS.rglob("*.md")) if "```console" in page.read_text()]
# A plug-in is really built and installed, but into a folder of the test's own.
SHELL_FUNCTIONS = """
python() { "$0" "$@"; }
cachetap() { PYTHONPATH="${PYTHONPATH:+$PYTHONPATH:}installed" python -m cachetap.cli "$@"; }
pip() { python -m pip --disable-pip-version-check "$@" --no-build-isolation --no-deps --target installed; }
"""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS)))
def test_the_examples_print_what_the_page_shows(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    for _, text in blocks:
        if named := re.match(r"# ([\w/-]+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text)
    Path("samples").symlink_to(SAMPLE.parent)
    for lines in (text.splitlines() for kind, text in blocks if kind == "console"):
        script = [SHELL_FUNCTIONS, *(line[2:] for line in lines if line.startswith("$ "))]
        done = subprocess.run(
            ["bash", "-c", "\n".join(script), sys.executable],
            env=os.environ | {"PIP_ROOT_USER_ACTION": "ignore"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.stdout.splitlines() == [line for line in lines if not line.startswith("$ ")]

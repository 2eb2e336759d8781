import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from cachetap import capture

FOLDER = Path(capture.__file__).parent
HOT_MODULES = [".".join(each.relative_to(FOLDER).with_suffix("").parts) for each in FOLDER.rglob("*.pxd")]


def test_the_hot_modules_are_all_compiled_or_all_interpreted():
    suffixes = {Path(import_module(f"cachetap.capture.{name}").__file__).suffix for name in HOT_MODULES}
    assert (".py" not in suffixes, len(suffixes)) == (capture.is_compiled(), 1)


def test_the_switch_runs_the_source():
    script = "from cachetap import capture; print(capture.is_compiled())"
    environment = os.environ | {"CACHETAP_INTERPRETED": "1"}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "False\n"

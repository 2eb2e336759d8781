"""The project's own rules: which package imports which, which code a run tests, and no skips in CI."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib.machinery import ExtensionFileLoader
from importlib.util import find_spec, resolve_name
from pathlib import Path

import pytest

from cachetap.capture import is_compiled

ROOT = Path(__file__).resolve().parents[1]

# A package may import from the layers before its own.
LAYERS = [{"events"}, {"capture", "analysis"}, {"components"}, {"stacks"}, {"webui"}, {"cli"}]
LAYER_OF = {package: number for number, layer in enumerate(LAYERS) for package in layer}
NOT_PRODUCT = {"tests", "benchmarks"}
OUR_NAMES = {"cachetap", *LAYER_OF, *NOT_PRODUCT}


def packages():
    return {path.parent.name for path in ROOT.glob("*/__init__.py")} - NOT_PRODUCT


def files(pattern):
    return sorted(path.relative_to(ROOT) for name in packages() for path in (ROOT / name).rglob(pattern))


def cimports_as_python(declarations):
    statements = re.findall(r"^\s*((?:from +\S+ +)?cimport +(?:\([^)]*\)|.*))", declarations, re.MULTILINE)
    return "\n".join(statements).replace("cimport ", "import ")


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            prefix = "." * node.level + (f"{node.module}." if node.module else "")
            yield from (prefix + alias.name for alias in node.names)


def import_faults(path, text):
    own = path.parts[0]
    for name in imported_names(cimports_as_python(text) if path.suffix == ".pxd" else text):
        if name.startswith("."):
            target = resolve_name(name, ".".join(("cachetap", *path.parent.parts))).split(".")[1]
            if target != own and LAYER_OF.get(target, len(LAYERS)) >= LAYER_OF[own]:
                yield f"{path}: {own} may not import {target}"
        elif name.removeprefix("cython.cimports.").partition(".")[0] in OUR_NAMES:
            yield f"{path}: {name} must be imported relatively"


def test_each_package_has_a_place_in_the_import_order_and_is_marked_typed():
    assert "events" in packages()
    assert packages() <= LAYER_OF.keys()
    assert packages() == {marker.parent.name for marker in ROOT.glob("*/py.typed")}


def test_the_source_keeps_the_import_rule():
    sources = {path: (ROOT / path).read_text("utf-8") for path in files("*.py") + files("*.pxd")}
    assert [fault for path, text in sources.items() for fault in import_faults(path, text)] == []


def test_no_two_sub_packages_import_each_other():
    imports = set()
    for path in files("*.py"):
        package = ".".join(("cachetap", *path.parent.parts))
        for name in imported_names((ROOT / path).read_text("utf-8")):
            target = resolve_name(name, package).split(".")[1:] if name.startswith(".") else []
            while not ROOT.joinpath(*target).is_dir():
                target.pop()
            imports.add((path.parent, Path(*target)))
    # A package may re-export from its own sub-packages.
    apart = {
        (one, other)
        for one, other in imports
        if not one.is_relative_to(other) and not other.is_relative_to(one)
    }
    assert (Path("capture/http1"), Path("capture/http")) in apart
    assert {(one, other) for one, other in apart if (other, one) in apart} == set()


def test_no_folder_holds_more_than_twelve_modules():
    sizes = Counter(path.parent for path in files("*.py") if path.stem != "__init__")
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}


@pytest.mark.parametrize(
    ("path", "text", "fault"),
    [
        ("events/a.py", "from ..capture import b", "events may not import capture"),
        ("capture/a.py", "from ..analysis.b import c", "capture may not import analysis"),
        ("analysis/a.py", "from .. import events, capture", "analysis may not import capture"),
        ("stacks/a.py", "def late():\n    from ..webui import b", "stacks may not import webui"),
        ("webui/api/a.py", "from ...cli import b", "webui may not import cli"),
        ("cli/a.py", "from ..tests import b", "cli may not import tests"),
        ("analysis/a.pxd", "cdef int n\nfrom ..capture.b cimport (\n C)", "analysis may not import capture"),
        ("cli/a.py", "import cachetap.events", "cachetap.events must be imported relatively"),
        ("cli/a.py", "from events import B", "events.B must be imported relatively"),
        ("capture/a.pxd", "cimport cachetap.events.b", "cachetap.events.b must be imported relatively"),
    ],
)
def test_a_forbidden_import_is_found(path, text, fault):
    assert list(import_faults(Path(path), text)) == [f"{path}: {fault}"]


def test_each_module_with_declarations_runs_as_this_run_intends():
    if os.environ.get("CACHETAP_INTERPRETED") == "1":
        intended = False
    else:
        intended = os.environ.get("CI") == "true" or is_compiled()
    modules = [path.with_suffix("") for path in files("*.pxd") if path.stem != "__init__"]
    names = [".".join(("cachetap", *module.parts)) for module in modules]
    compiled = {name: isinstance(find_spec(name).loader, ExtensionFileLoader) for name in names}
    assert names
    assert compiled == dict.fromkeys(names, intended)


@pytest.mark.parametrize(("ci", "summary"), [("", "3 skipped"), ("true", "1 failed, 2 errors")])
def test_a_skip_fails_in_ci_alone(tmp_path, ci, summary):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.skip('no', allow_module_level=True)")
    (tmp_path / "test_mark.py").write_text("import pytest\n@pytest.mark.skip\ndef test(): pass")
    (tmp_path / "test_call.py").write_text("import pytest\ndef test(): pytest.skip('no')")
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors"]
    environment = {**os.environ, "CI": ci, "PYTEST_ADDOPTS": "--color=no"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert f"= {summary} in " in run.stdout
    assert run.returncode == (1 if ci else 0)

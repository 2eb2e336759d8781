"""The package builds, installs and runs away from the checkout. These tests fetch its dependencies.

Compiling is slow, so the package is compiled once, unoptimised, and the build's rules are tried on a toy.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

ROOT = Path(__file__).resolve().parents[1]
NO_COMPILER = "/nonexistent/cc"
BINARY = sysconfig.get_config_var("EXT_SUFFIX")

needs_compiler = pytest.mark.skipif(
    not shutil.which((os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0])
    or not Path(sysconfig.get_path("include"), "Python.h").exists(),
    reason="needs a C compiler and Python's headers",
)


def run(*command, cwd, **variables):
    """Returns what the command prints. Settings meant for the checkout do not reach it."""
    leaks = ("CACHETAP_", "PYTHONPATH", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(leaks)}
    environment = {**inherited, "CFLAGS": "-O0", **variables}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    if result.returncode:
        raise RuntimeError(f"{command} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def install(requirement, folder, **variables):
    """Installs into an empty environment, and returns a function that runs its `cachetap`."""
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    run(*pip, "install", "--no-compile", requirement, cwd=folder, **variables)
    return lambda *arguments: run(folder / "bin/cachetap", *arguments, cwd=folder)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the checkout as it is now, committed or not, less what git ignores."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    folder = tmp_path_factory.mktemp("repository")
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (
        ("init",),
        ("--work-tree", ROOT, "add", "--all"),
        ("commit", "--message", "Snapshot"),
        ("reset", "--hard"),
    ):
        run(*git, *command, cwd=folder, GIT_CONFIG_GLOBAL=os.devnull)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """By default `build` makes an sdist, and the wheel from that."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("from-wheel"))


@pytest.fixture(scope="module")
def from_git_with_no_compiler(repository, tmp_path_factory):
    return install(f"git+{repository.as_uri()}", tmp_path_factory.mktemp("from-git"), CC=NO_COMPILER)


def test_the_wheel_holds_the_packages_whole_and_one_sample_and_no_more(wheel, repository):
    packages = [marker.parent.name for marker in repository.glob("*/py.typed")]
    expected = run("git", "ls-files", *packages, "samples/squid-siblings.pcap.gz", cwd=repository)
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {name for name in held if not name.endswith(BINARY)}
    assert sources == {f"cachetap/{name}" for name in expected.splitlines()}


@needs_compiler
def test_the_wheel_runs_compiled(from_wheel):
    assert from_wheel("--version").endswith("(compiled)\n")


def test_with_no_compiler_it_runs_interpreted(from_git_with_no_compiler):
    assert from_git_with_no_compiler("--version").endswith("(interpreted)\n")


@pytest.mark.parametrize("installation", ["from_wheel", "from_git_with_no_compiler"])
def test_the_demo_reports_on_the_sample(installation, request):
    truth = json.loads((ROOT / "samples/squid-siblings.truth.json").read_text())
    assert f"{truth['summary']['requests']} requests" in request.getfixturevalue(installation)("demo")


@needs_compiler
def test_compiled_and_interpreted_give_the_same_figures(from_wheel, from_git_with_no_compiler):
    compiled = json.loads(from_wheel("demo", "--json"))
    assert compiled["requests"] > 0
    assert json.loads(from_git_with_no_compiler("demo", "--json")) == compiled


class Toy:
    """A project with our setup.py, in which one package cimports from another."""

    FILES = (
        ("pyproject.toml", '[project]\nname="toy"\nversion="1"\n'),
        ("setup.cfg", "[options]\npackage_dir=\n cachetap=."),
        ("events/py.typed", ""),
        ("events/__init__.py", ""),
        ("events/base.pxd", "cdef int number()"),
        ("events/base.py", "def number(): return 1"),
        ("high/py.typed", ""),
        ("high/__init__.py", ""),
        ("high/user.pxd", "from ..events.base cimport number"),
        ("high/user.py", "def answer(): return number()"),
    )

    def __init__(self, folder):
        self.folder = folder
        for name, text in (*self.FILES, ("setup.py", (ROOT / "setup.py").read_text())):
            self.write(name, text)

    def write(self, name, text):
        """Back-dated, as by `cp -p`: the build must go by content."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        os.utime(path, (1e9, 1e9))

    def build(self, **variables):
        """Returns the time at which each binary now in place was compiled."""
        run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=self.folder, **variables)
        built = {path.name: path.stat().st_mtime_ns for path in self.folder.glob("build/lib*/*/*/*")}
        return {path.name.removesuffix(BINARY): built[path.name] for path in self.binaries()}

    def binaries(self):
        return list(self.folder.glob(f"*/*{BINARY}"))

    def result(self):
        program = "from cachetap.high.user import answer; print(answer())"
        return int(run(sys.executable, "-S", "-c", program, cwd=self.folder.parent))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path / "cachetap")


@needs_compiler
def test_a_build_compiles_what_changed_and_leaves_no_stale_binary(toy):
    first = toy.build()
    assert toy.result() == 1

    toy.write("events/base.py", "def number(): return 258")
    second = toy.build()
    assert toy.result() == 258
    assert second["user"] == first["user"]

    toy.write("events/base.pxd", "cdef unsigned char number()")
    toy.write("events/base.py", "def number(): return 3")
    assert toy.build()["user"] > first["user"]
    assert toy.result() == 3

    (toy.folder / "high/user.pxd").unlink()
    assert toy.build().keys() == {"base", "_cython_shared"}

    toy.write("events/base.pxd", 'cdef extern from "missing.h":\n    pass')
    assert toy.build() == {}


@pytest.mark.parametrize(
    ("mode", "message"), [("require", f"must be compiled.*{NO_COMPILER}"), ("yes", "auto, require, skip")]
)
def test_a_build_stops_rather_than_ignore_its_mode(toy, mode, message):
    with pytest.raises(RuntimeError, match=message):
        toy.build(CC=NO_COMPILER, CACHETAP_COMPILE=mode)

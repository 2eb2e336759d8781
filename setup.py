"""Compiles each module that has a .pxd file beside it. With no compiler, they all run interpreted.

CACHETAP_COMPILE=require makes a failure to compile fatal, and CACHETAP_COMPILE=skip compiles nothing.
"""

import gc
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

MODES = ("auto", "require", "skip")
MODE = os.environ.get("CACHETAP_COMPILE") or "auto"
PACKAGES = sorted(marker.parent for marker in Path().glob("*/py.typed"))
FOLDERS = sorted(path.parent for package in PACKAGES for path in package.rglob("__init__.py"))
DECLARATIONS = sorted(path for package in PACKAGES for path in package.rglob("*.pxd"))
SOURCES = [path.with_suffix(".py") for path in DECLARATIONS if path.stem != "__init__"]
SOURCES = [source for source in SOURCES if source.exists()]
STAGE = Path("build/cython")
# Cython's run-time support, compiled once. Otherwise each module that uses a memoryview has a copy.
SHARED_MODULE = Path("events/_cython_shared")
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy; C types come from the .pxd files
    "infer_types": True,
    "boundscheck": True,  # the input is untrusted
    "nonecheck": True,
    # Nothing needs these two, and they take a third of the time to compile.
    "auto_pickle": False,
    "binding": False,
}
# -O1 compiles in half the time. -O2 pays where the work is C loops over packets, not calls into Python.
OPTIMISED_PACKAGES = ("capture",)
# Warnings about generated C help nobody. The user's flags come last, so that they win.
C_FLAGS = ["-g0", "-fwrapv", "-fno-plt", "-w", *shlex.split(os.environ.get("CFLAGS", ""))]


def holds(path: Path, content: bytes) -> bool:
    return path.exists() and path.read_bytes() == content


def staged(source: Path) -> Path:
    """Where a file's path spells its module name, which is how Cython finds declarations."""
    return STAGE / "cachetap" / source


def stage() -> None:
    """Rewrite only the copies whose content changed: their times decide what is compiled again."""
    settings = (Path("setup.py").read_bytes(), Cython.__version__, os.environ.get("CC"), C_FLAGS)
    recipe = repr(settings).encode()
    wanted = {staged(folder / "__init__.py"): b"" for path in DECLARATIONS for folder in path.parents}
    wanted |= {staged(path): path.read_bytes() for path in (*DECLARATIONS, *SOURCES)}
    wanted[STAGE / "recipe"] = recipe
    # File times show neither a new setting nor a deleted declaration.
    if not holds(STAGE / "recipe", recipe) or any(copy not in wanted for copy in STAGE.rglob("*.pxd")):
        shutil.rmtree(STAGE, ignore_errors=True)
    for copy, content in wanted.items():
        if not holds(copy, content):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)


def remove_binaries(folder: Path, keep: frozenset[Path] = frozenset()) -> None:
    for path in list(folder.rglob("*")):
        if path.suffix in (".so", ".pyd") and path not in keep:
            path.unlink()


class CompileAllOrNothing(build_ext):
    """Compiled modules call each other through C, so a partly compiled package could not be imported."""

    def run(self) -> None:
        # A binary hides the source beside it, so none may outlive its .pxd file or a failed build.
        if self.inplace:
            for package in PACKAGES:
                remove_binaries(package)
        built = Path(self.build_lib)
        remove_binaries(built, frozenset(built / self.get_ext_filename(e.name) for e in self.extensions))
        try:
            super().run()
        except (BaseError, CCompilerError, OSError) as error:
            remove_binaries(built)
            if MODE == "require":
                sys.exit(f"cachetap must be compiled (CACHETAP_COMPILE=require), but that failed: {error}")
            print(f"cachetap will run interpreted, because compiling failed: {error}", file=sys.stderr)
            self.extensions = []

    def build_extensions(self) -> None:
        self.try_compiler()
        stage()
        gc.set_threshold(200_000, 20, 100)  # by default, a third of Cython's time goes on collecting cycles
        self.parallel = self.parallel or os.cpu_count()
        sources = [
            Path(each.sources[0]) if each.sources else SHARED_MODULE.with_suffix(".c")
            for each in self.extensions
        ]
        translated = cythonize(
            [Extension(dotted(source), [str(staged(source))]) for source in sources],
            shared_utility_qualified_name=dotted(SHARED_MODULE),
            include_path=[str(STAGE)],
            compiler_directives=DIRECTIVES,
            nthreads=self.parallel,
            quiet=True,
            cache=os.environ.get("CYTHON_CACHE_DIR") or False,
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources = result.sources
        super().build_extensions()

    def try_compiler(self) -> None:
        """Fail before the slow translation to C if there is no compiler, or no Python headers."""
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder, "trial.c")
            trial.write_text("#include <Python.h>\n")
            self.compiler.compile([str(trial)], output_dir=folder)


def dotted(path: Path) -> str:
    return ".".join(("cachetap", *path.with_suffix("").parts))


def extensions() -> list[Extension]:
    """The slowest to compile come first, so that the workers finish together."""
    found = [Extension(dotted(SHARED_MODULE), [], extra_compile_args=["-O1", *C_FLAGS])]
    for source in sorted(SOURCES, key=lambda source: -source.stat().st_size):
        level = "-O2" if source.parts[0] in OPTIMISED_PACKAGES else "-O1"
        found.append(Extension(dotted(source), [str(source)], extra_compile_args=[level, *C_FLAGS]))
    return found


if __name__ == "__main__":  # Cython's worker processes may import this file
    if MODE not in MODES:
        sys.exit(f"CACHETAP_COMPILE is {MODE!r}, but must be one of: {', '.join(MODES)}")
    setup(
        packages=[dotted(folder) for folder in (*FOLDERS, Path("samples"))],
        ext_modules=[] if MODE == "skip" else extensions(),
        cmdclass={"build_ext": CompileAllOrNothing},
    )

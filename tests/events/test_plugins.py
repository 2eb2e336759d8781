import pytest

from cachetap.events import InputError
from cachetap.events.plugins import registry as plugins


class Shape:
    pass


class Square(Shape):
    pass


CIRCLE = Shape()


@pytest.fixture
def shapes(tmp_path, monkeypatch):
    """A registry, after installing a package with these entry points as pip would."""

    def install(*entries, suffix="dist-info"):
        folder = tmp_path / f"shapes-1.0.{suffix}"
        folder.mkdir()
        (folder / ("METADATA" if suffix == "dist-info" else "PKG-INFO")).write_text(
            "Name: shapes\nVersion: 1.0\n"
        )
        (folder / "entry_points.txt").write_text("\n".join(["[test.shapes]", *entries]))
        monkeypatch.syspath_prepend(tmp_path)
        plugins.installed.cache_clear()
        return plugins.Registry("test.shapes", Shape, __package__, {"square": ".test_plugins:Square"})

    yield install
    plugins.installed.cache_clear()


@pytest.mark.parametrize("suffix", ["dist-info", "egg-info"])
def test_built_in_extensions_come_first_and_cannot_be_replaced(shapes, suffix):
    registry = shapes(*(f"{name} = {__name__}:CIRCLE" for name in ("z", "square", "a")), suffix=suffix)
    assert list(registry.items()) == [("square", Square), ("a", CIRCLE), ("z", CIRCLE)]


@pytest.mark.parametrize(
    ("path", "cause"),
    [("no_such_module:X", "cannot import no_such_module:X"), ("json:loads", "json:loads is not a .*Shape")],
)
def test_a_broken_plug_in_is_named_at_the_first_look_up(shapes, path, cause):
    registry = shapes(f"odd = {path}")
    with pytest.raises(InputError, match=f"the plug-in 'odd' in test.shapes cannot be used: {cause}"):
        registry["square"]

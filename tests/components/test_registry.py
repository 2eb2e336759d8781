import pytest

from cachetap.components import registry
from cachetap.components.sinks.write import Write
from cachetap.events import InputError
from cachetap.events.plugins import registry as plugins
from cachetap.stacks.definition.reference_docs import reference
from tests.stacks import toys


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """A package as pip would leave it."""
    folder = tmp_path / "toys-1.0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1.0\n")
    entries = [f"count = {toys.__name__}:Count", f"write = {toys.__name__}:Log", "gone = no_such_module:X"]
    (folder / "entry_points.txt").write_text("\n".join(["[cachetap.components]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


def test_a_class_is_found_by_its_import_path():
    assert registry.component_class(f"{toys.__name__}:Count") is toys.Count


@pytest.mark.usefixtures("plug_in")
def test_a_plug_in_runs_by_its_entry_point():
    stack = toys.run('[components]\nsource = { type = "toy:Pings", steps = ["1a 2a"] }\ncount = {}')
    assert stack["count"].count == 2


@pytest.mark.usefixtures("plug_in")
def test_a_plug_in_cannot_replace_a_built_in_type():
    assert registry.component_class("write") is Write


@pytest.mark.usefixtures("plug_in")
def test_a_broken_plug_in_spoils_only_the_stacks_that_use_it():
    with pytest.raises(InputError, match="cannot import no_such_module:X"):
        registry.component_class("gone")
    page = reference()
    assert "## gone\n\nUnusable: cannot import no_such_module:X" in page
    assert "Accepts Ping. Emits Ping, Total." in page

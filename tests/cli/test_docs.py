"""The docs say what the code does."""

import importlib
import json
import re
import runpy

import pytest

from .running import ROOT, SAMPLE, output_of, records_of

DOCS = ROOT / "docs"
PUBLIC_NAMES = {
    module: re.findall(r"`(\w+)`", names)
    for module, names in re.findall(
        r"^\| `(cachetap\.\S+)` \|(.*)", (DOCS / "reference/stacks.md").read_text(), re.M
    )
}


def test_the_generated_pages_are_current():
    pages = runpy.run_path(str(DOCS / "generate.py"))["pages"]()
    assert len(pages) == 4
    assert [path.name for path, text in pages.items() if path.read_text() != text] == [], "run: make docs"


@pytest.mark.parametrize("module", ["cachetap.stacks", "cachetap.components"])
def test_the_public_names_are_those_listed(module):
    assert sorted(PUBLIC_NAMES[module]) == sorted(importlib.import_module(module).__all__)


def test_every_documented_name_can_be_imported():
    events = importlib.import_module("cachetap.events")
    flows = re.findall(
        r"(?:Accepts|Emits) ((?:[A-Z]\w+(?:, )?)+)\.", (DOCS / "reference/components.md").read_text()
    )
    documented = set(re.findall(r"\w+", " ".join(flows)))
    assert {"Rows", "Sensors"} <= documented <= set(events.__all__)
    for module, names in (PUBLIC_NAMES | {"cachetap.events": events.__all__}).items():
        assert set(names) <= set(dir(importlib.import_module(module)))


def test_every_field_of_the_output_is_described():
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    figures = json.loads(output_of("report", "--json", SAMPLE))
    for named in ("caches", "sites"):
        figures[named] = list(figures[named].values())
    del figures["software"]  # by cache too
    found = {"software"} | keys([figures, records_of("extract", SAMPLE), records_of("trace", SAMPLE)])
    assert found - set(re.findall(r"`(\w+)`", (DOCS / "reference/output.md").read_text())) == set()


def test_the_readme_shows_how_the_demo_begins():
    shown = re.search(r"The report begins:\s+```\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert output_of("demo").startswith(shown)


def test_every_link_leads_to_a_file_and_a_heading_and_the_readme_to_every_page():
    def links(page):
        found = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text())
        return {((page.parent / (path or page.name)).resolve(), anchor) for path, anchor in found}

    def leads_somewhere(path, anchor):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor and path.exists() else []
        anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
        return anchor in anchors if anchor else path.exists()

    readme, pages = ROOT / "README.md", set(DOCS.rglob("*.md"))
    sources = (readme, ROOT / "samples/README.md", *pages)
    assert [
        (page.name, *link) for page in sources for link in links(page) if not leads_somewhere(*link)
    ] == []
    assert pages - {path for path, _ in links(readme)} == set()

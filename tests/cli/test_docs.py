"""The pages on stacks, components and output say what the code does."""

import importlib
import json
import re

import pytest

from .running import ROOT, SAMPLE, output_of, records_of

STACKS_PAGE = (ROOT / "docs" / "stacks.md").read_text()


def test_the_component_reference_is_current():
    page = (ROOT / "docs" / "components.md").read_text()
    assert page == output_of("stack", "components"), "run: cachetap stack components > docs/components.md"


@pytest.mark.parametrize("module", ["cachetap.stacks", "cachetap.components"])
def test_the_public_names_are_those_listed(module):
    (row,) = re.findall(rf"^\| `{module}` \|(.*)", STACKS_PAGE, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", row)) == sorted(importlib.import_module(module).__all__)


def test_every_field_of_the_output_is_described():
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    figures = json.loads(output_of("report", "--json", SAMPLE))
    for named in ("caches", "sites"):
        figures[named] = list(figures[named].values())
    found = keys([figures, records_of("extract", SAMPLE), records_of("trace", SAMPLE)])
    assert found - set(re.findall(r"`(\w+)`", (ROOT / "docs" / "output.md").read_text())) == set()


def test_the_readme_shows_how_the_demo_begins():
    shown = re.search(r"The report begins:\s+```\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert output_of("demo").startswith(shown)


def test_every_link_leads_to_a_file_and_the_readme_to_every_page():
    def targets(page):
        return {
            (page.parent / link).resolve() for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
        }

    pages = set((ROOT / "docs").rglob("*.md"))
    assert [
        each for page in (ROOT / "README.md", *pages) for each in targets(page) if not each.exists()
    ] == []
    assert pages - targets(ROOT / "README.md") == set()

from cachetap.webui.pages.comparison import ComparisonPage
from tests.analysis.comparison.traffic import compared, repeats

from .browser import chromium

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_page_shows_the_verdict_and_each_site_and_needs_nothing(tmp_path):
    path = tmp_path / "comparison.html"
    page = ComparisonPage(str(path))
    page.tell = print
    steady = repeats("/a", 1999, 0)
    page.save(compared(*(steady + repeats("/a", hits, 999 - hits, site=MARKUP) for hits in (900, 300))))
    with chromium() as browser:
        browser.open(path.as_uri(), width=380)
        assert (browser.console_errors(), browser.requests(), browser.overflow()) == ([], {path.as_uri()}, 0)
        assert [each.text for each in browser.find("#verdict h3, .site h3")] == ["Worse", MARKUP, "shop"]
        cells = [cell.text for cell in browser.find("#table-1 tbody tr:first-child > *")]
        assert (cells[:3], browser.find("img")) == (["Hit ratio\nworse", "90.0%", "30.0%"], [])

from pathlib import Path

import pytest

from cachetap.analysis.whatif.result import Chart, ResultTable, StudyResult
from cachetap.cli.whatif.common import load_trace, show
from cachetap.events import InputError

from .browser import chromium

MARKUP = "<img src=x onerror=alert(1)>"
RESULT = StudyResult(
    "size",
    f"Sizes for {MARKUP}",
    ["Use 2 GB."],
    {},
    [
        ResultTable(
            "Hits",
            {"Cache": "text", "Size": "bytes", "Hits": "percent"},
            [[MARKUP, 2e9, 0.412], ["b", 1, None]],
        )
    ],
    [
        Chart("Hits", "Cache size", "bytes", "percent", [1e6, 2e9], {MARKUP: [0.1, 0.412]}, log_x=True),
        Chart("Popularity", "Rank", "count", "number", [1, 10, 100], {"all": [1000, 10, 0]}, True, True),
    ],
    ["The cache starts empty."],
    ["The trace is short."],
)


def test_the_page_shows_everything_and_needs_nothing(tmp_path):
    page = tmp_path / "study.html"
    show(RESULT, {"html": str(page)})
    with chromium() as browser:
        browser.open(page.as_uri(), width=380)
        assert (browser.console_errors(), browser.requests(), browser.overflow()) == ([], {page.as_uri()}, 0)
        assert [cell.text for cell in browser.find("tbody tr > *")] == [
            MARKUP,
            "2.0 GB",
            "41.2%",
            "b",
            "1 B",
            "-",
        ]
        assert (len(browser.find("figure:has(svg)")), browser.find("img")) == (2, [])
        for sentences in (*RESULT.recommendation, *RESULT.warnings, *RESULT.assumptions, "Cache size"):
            assert sentences in browser.text()


def test_commands_are_set_as_code_and_stay_text(capsys):
    show(StudyResult("size", "Sizes", [f"Try `{MARKUP}`, then `b`."], {}, [], [], [], []), {"html": "-"})
    expected = "<li>Try <code>&lt;img src=x onerror=alert(1)&gt;</code>, then <code>b</code>.</ul>"
    assert expected in capsys.readouterr().out


def test_on_standard_output_the_page_comes_alone(capsys):
    show(RESULT, {"html": "-"})
    text = capsys.readouterr().out.strip()
    assert (text[:15], text[-7:]) == ("<!doctype html>", "</html>")


@pytest.mark.parametrize(("out", "message"), [("t.csv", "one of the inputs"), ("no/p.html", "cannot write")])
def test_a_bad_path_is_refused_before_anything_is_read(out, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("not a trace")
    with pytest.raises(InputError, match=message):
        load_trace({"files__paths": ["t.csv"], "html": out})

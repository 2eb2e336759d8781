"""A comparison as one page."""

from ...analysis.comparison import text
from ...analysis.comparison.result import Comparison
from ..html_component import HtmlReport
from .rendering import environment, policy

MAX_SITES = 100


class ComparisonPage(HtmlReport):
    """The constructor rejects a path that cannot or must not be written, before any traffic is read."""

    def __init__(self, path: str) -> None:
        super().__init__(HtmlReport.Options(path=path))
        self.start()

    def save(self, comparison: Comparison) -> None:
        changed = [site for site, _ in text.changed_sites(comparison)]
        sites = list(dict.fromkeys([*changed, *comparison["sites"]]))[:MAX_SITES]
        template = environment().get_template("comparison.html")
        page = template.render(comparison=comparison, text=text, sites=sites, policy=policy())
        self._write(page.encode(errors="backslashreplace"))

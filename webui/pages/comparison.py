"""A comparison as one page."""

from ...analysis.comparison import text
from ...analysis.comparison.result import Comparison
from .standalone import StandalonePage

MAX_SITES = 100


class ComparisonPage(StandalonePage):
    def save(self, comparison: Comparison) -> None:
        changed = [site for site, _ in text.changed_sites(comparison)]
        sites = list(dict.fromkeys([*changed, *comparison["sites"]]))[:MAX_SITES]
        self.render("comparison.html", comparison=comparison, text=text, sites=sites)

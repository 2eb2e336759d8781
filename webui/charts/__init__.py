"""Charts as inline markup, each a `<figure>` with its title. They need static/charts.css and no script."""

from .areas import bars, distribution, stacked
from .lines import curves, lines
from .topology import topology

__all__ = ["bars", "curves", "distribution", "lines", "stacked", "topology"]

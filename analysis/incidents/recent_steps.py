"""The cells of the latest time steps, from which windows are cut for comparing."""

from collections import deque

from ...events import Cell
from .causes import Window

MAX_STEPS = 360  # with traffic
MAX_CELLS = 30_000
WINDOW_STEPS = 30  # with traffic, on each side of a comparison


class RecentSteps:
    def __init__(self) -> None:
        self.steps: deque[tuple[float, list[Cell]]] = deque()  # each with its start
        self.cell_count = 0

    def add(self, start: float, cells: list[Cell]) -> None:
        self.steps.append((start, cells))
        self.cell_count += len(cells)
        while len(self.steps) > MAX_STEPS or (self.cell_count > MAX_CELLS and len(self.steps) > 1):
            self.cell_count -= len(self.steps.popleft()[1])

    def clear(self) -> None:
        self.steps.clear()
        self.cell_count = 0

    def window(self, since: float, until: float, count: int = WINDOW_STEPS) -> Window:
        """The last `count` steps of that time."""
        steps = [step for step in self.steps if since <= step[0] < until][-count:]
        return Window([cell for _, cells in steps for cell in cells], until - steps[0][0] if steps else 0.0)

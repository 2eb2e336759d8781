"""A page that a command writes itself, with no stack."""

from ..html_component import HtmlReport
from .rendering import environment, policy


class StandalonePage(HtmlReport):
    """The constructor rejects a path that cannot or must not be written, before the work begins."""

    def __init__(self, path: str) -> None:
        super().__init__(HtmlReport.Options(path=path))
        self.start()

    def render(self, template: str, **values: object) -> None:
        text = environment().get_template(template).render(policy=policy(), **values)
        self._write(text.encode(errors="backslashreplace"))

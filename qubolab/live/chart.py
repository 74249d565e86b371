"""The widget that shows a panel's figure.

plotly's FigureWidget is kept in step by a dialogue of edits, which races with a worker thread and
leaves stale state for a reloaded page. This one is sent each figure whole.
"""

from pathlib import Path
from typing import ClassVar

import anywidget
import ipywidgets as widgets
import traitlets
from plotly.offline import get_plotlyjs

from qubolab.figures.theme import CONFIG


class _Library(widgets.Widget):
    """plotly.js, sent once for all charts. As part of each chart's own script, its 5 MB would keep
    the page busy past the time that anywidget allows a widget to start."""

    script = traitlets.Unicode("").tag(sync=True)


class Chart(anywidget.AnyWidget):
    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _shared: ClassVar[_Library | None] = None
    figure = traitlets.Unicode("").tag(sync=True)
    config = traitlets.Dict(CONFIG).tag(sync=True)
    library = traitlets.Unicode("").tag(sync=True)

    def __init__(self) -> None:
        if Chart._shared is None or Chart._shared.comm is None:
            Chart._shared = _Library(script=get_plotlyjs())
        super().__init__(library=Chart._shared.model_id)

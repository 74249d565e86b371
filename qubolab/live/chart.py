"""The widget that shows a panel's figure.

plotly's FigureWidget is kept in step by a dialogue of edits, which races with a worker thread and
leaves stale state for a reloaded page. This one is sent each figure whole.
"""

import uuid
from pathlib import Path
from typing import ClassVar

import anywidget
import ipywidgets as widgets
import traitlets
from plotly.offline import get_plotlyjs

from qubolab.figures.theme import CONFIG


class _Library(widgets.Widget):
    """plotly.js, which is 5 MB, sent once for all charts."""

    script = traitlets.Unicode("").tag(sync=True)


class Chart(anywidget.AnyWidget):
    """Display its `box`, into which it draws."""

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _shared: ClassVar[_Library | None] = None
    figure = traitlets.Unicode("").tag(sync=True)
    config = traitlets.Dict(CONFIG).tag(sync=True)
    place = traitlets.Unicode("").tag(sync=True)
    library = traitlets.Unicode("").tag(sync=True)

    def __init__(self) -> None:
        if Chart._shared is None or Chart._shared.comm is None:
            Chart._shared = _Library(script=get_plotlyjs())
        super().__init__(library=Chart._shared.model_id, place=f"qubolab-chart-{uuid.uuid4().hex}")
        layout = {"display": "block", "overflow": "hidden"}
        self.box = widgets.Box(layout=layout).add_class(self.place)

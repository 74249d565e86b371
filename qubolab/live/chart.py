"""The widget that shows a panel's figure.

plotly's FigureWidget is kept in step by a dialogue of edits, which races with a worker thread and
leaves stale state for a reloaded page. This one is sent each figure whole.
"""

from pathlib import Path

import anywidget
import traitlets
from plotly.offline import get_plotlyjs

from qubolab.figures.theme import CONFIG

_SCRIPT = (
    f"const module = {{exports: {{}}}}, exports = module.exports;\n{get_plotlyjs()}\n"
    "const Plotly = module.exports;\n"
    + Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
)


class Chart(anywidget.AnyWidget):
    _esm = _SCRIPT
    figure = traitlets.Unicode("").tag(sync=True)
    config = traitlets.Dict(CONFIG).tag(sync=True)

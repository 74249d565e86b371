"""The house style. Colours are Okabe and Ito's and Tol's; markers tell series apart in grey."""

import re
from collections.abc import Iterable
from html import escape
from itertools import cycle, islice
from typing import Any, NamedTuple

BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#AA4499"
ORANGE, SKY, INDIGO, WINE, OLIVE = "#E69F00", "#56B4E9", "#332288", "#882255", "#999933"
BLACK, GREY, FAINT = "#000000", "#777777", "#C8C8C8"
DIVERGING = [[0, BLUE], [0.5, "#FFFFFF"], [1, VERMILION]]
DASHES = ("solid", "dash", "dot", "dashdot")


class Style(NamedTuple):
    colour: str
    marker: str
    dash: str = "solid"


SOLVER_STYLES = {
    "auto": Style(VERMILION, "circle"),
    "anneal": Style(BLUE, "square"),
    "tempering": Style(GREEN, "diamond"),
    "tabu": Style(PURPLE, "triangle-up"),
    "bifurcation": Style(ORANGE, "triangle-down"),
    "parallel_annealing": Style(SKY, "cross"),
    "descent": Style(OLIVE, "x"),
    "glauber": Style(WINE, "pentagon"),
    "min_sum": Style(INDIGO, "hourglass"),
    "rounding": Style(GREY, "bowtie"),
    "beam": Style(OLIVE, "triangle-left"),
    "svmc": Style(INDIGO, "triangle-right"),
    "sqa": Style(WINE, "hexagram"),
    "qpu": Style(BLACK, "star"),
    "kerberos": Style(OLIVE, "star-square"),
    "exact": Style(WINE, "hexagon"),
    "branch_and_bound": Style(INDIGO, "diamond-tall"),
    "sdp": Style(GREEN, "star-triangle-up"),
    "brute_force": Style(GREY, "star-diamond"),
    "elimination": Style(GREY, "diamond-wide"),
    "mip": Style(SKY, "star-triangle-down"),
    "lagrangian": Style(PURPLE, "octagon"),
    # Published runs of the same methods by others.
    "sa": Style(BLUE, "square-open", "dot"),
    "pt-icm": Style(GREEN, "diamond-open", "dot"),
    "svmc (published": Style(INDIGO, "triangle-right-open", "dot"),
    "scd": Style(OLIVE, "x-open", "dot"),
    "iqp": Style(SKY, "star-triangle-down-open", "dot"),
    "qpu (recorded, wall": Style(BLACK, "star-open", "dash"),
    "qpu (emulated": Style(GREY, "star-diamond"),
    "qpu (live": Style(PURPLE, "star"),
}
_SPARE = list(islice(SOLVER_STYLES.values(), 1, 10))
_SPARE.insert(1, SOLVER_STYLES["auto"])

_AXIS = {
    "automargin": True,
    "showline": True,
    "mirror": True,
    "linecolor": "#333333",
    "ticks": "outside",
    "ticklen": 3,
    "gridcolor": "#EBEBEB",
    "zeroline": False,
    "exponentformat": "power",
    "minexponent": 4,
    "title": {"standoff": 6},
}
TEMPLATE = {
    "layout": {
        "font": {
            "family": "Helvetica, Arial, Liberation Sans, sans-serif",
            "size": 13,
            "color": "#111111",
        },
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "colorway": [style.colour for style in _SPARE],
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "margin": {"l": 20, "r": 20, "t": 30, "b": 20},
        "hovermode": "closest",
    }
}
CONFIG: dict[str, Any] = {
    "displaylogo": False,
    "showSendToCloud": False,
    "typesetMath": False,
    "toImageButtonOptions": {"format": "svg", "filename": "figure"},
    "modeBarButtonsToRemove": ["lasso2d", "select2d"],
}


def styles(names: Iterable[Any]) -> dict[Any, Style]:
    """A name that starts with a solver's gets its style; a second such name gets another dash."""
    chosen: dict[Any, Style] = {}
    names = list(names)
    for name in names:
        keys = [key for key in SOLVER_STYLES if re.match(rf"{re.escape(key)}\b", str(name).lower())]
        if keys:
            style = SOLVER_STYLES[max(keys, key=len)]
            twins = sum(other[:2] == style[:2] for other in chosen.values())
            chosen[name] = style._replace(dash=DASHES[twins % len(DASHES)]) if twins else style
    taken = {style.colour for style in chosen.values()}
    spare = [style for style in _SPARE if style.colour not in taken] or _SPARE
    unknown = [name for name in names if name not in chosen]
    for count, (name, style) in enumerate(zip(unknown, cycle(spare))):
        chosen[name] = style._replace(dash=DASHES[count // len(spare) % len(DASHES)])
    return chosen


def literal(text: Any) -> str:
    """Text that plotly shows as it is, rather than as markup, a template or a formula."""
    return escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def translucent(colour: str) -> str:
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, 0.18)"

"""A plotly figure that remembers the table behind it and how it was made."""

import copy
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from qubolab.figures.theme import CONFIG, TEMPLATE, Style, literal, styles, translucent


class Figure(go.Figure):
    _table: pd.DataFrame | None = None
    _note: str = ""

    def show(self, *args: Any, **kwargs: Any) -> Any:
        return super().show(*args, **{"config": CONFIG, **kwargs})

    def _ipython_display_(self) -> None:
        self.show()


def new_figure(
    traces: list[dict[str, Any]], layout: dict[str, Any], table: pd.DataFrame, title: str, note: str
) -> Figure:
    if title:
        heading = {
            "text": literal(title),
            "showarrow": False,
            "xanchor": "left",
            "yanchor": "bottom",
        }
        place = {"xref": "x domain", "yref": "y domain", "x": 0, "y": 1}
        layout["annotations"] = [*layout.get("annotations", []), heading | place]
    figure = Figure({"data": traces, "layout": {"template": TEMPLATE, "height": 400, **layout}})
    figure._table, figure._note = table, note
    return figure


def table_of(figure: Any) -> pd.DataFrame:
    """The table that a figure was drawn from, or else the numbers in its traces."""
    if (table := getattr(figure, "_table", None)) is not None:
        return table
    parts = []
    for number, trace in enumerate(figure.data):
        axes = ("x", "y", "z", "labels", "values")
        columns = {axis: trace[axis] for axis in axes if axis in trace and trace[axis] is not None}
        if "z" in columns and pd.DataFrame(list(columns["z"])).shape[1] > 1:
            grid = pd.DataFrame(list(columns["z"]))
            part = grid.rename_axis(index="row", columns="column").stack().rename("z").reset_index()
        else:
            part = pd.DataFrame({axis: pd.Series(list(values)) for axis, values in columns.items()})
        part.insert(0, "series", trace.name or f"trace {number}")
        parts.append(part)
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def side_by_side(*figures: Figure, note: str = "") -> Figure:
    """Several charts as the panels of one figure. Their tables are stacked, marked by `panel`."""
    traces, listed = [], set()
    layout: dict[str, Any] = {"annotations": [], "shapes": [], "showlegend": False}
    named = [trace for figure in figures if figure.layout.showlegend for trace in figure.data]
    shared = styles(dict.fromkeys(trace.name for trace in named if _is_series(trace)))
    for number, figure in enumerate(figures, 1):
        part, tag = copy.deepcopy(figure.to_dict()), "" if number == 1 else str(number)
        has_legend = part["layout"].get("showlegend", False)
        _restyle(part["data"], shared if has_legend else {})
        for trace in part["data"]:
            wanted = (
                has_legend and trace.get("showlegend", True) and trace.get("name") not in listed
            )
            listed |= {trace.get("name")} if wanted else set()
            traces.append(trace | {"xaxis": f"x{tag}", "yaxis": f"y{tag}", "showlegend": wanted})
        for axis, other in ("xy", "yx"):
            settings = part["layout"].get(f"{axis}axis", {}) | {"anchor": other + tag}
            if "scaleanchor" in settings:
                settings["scaleanchor"] = other + tag
            layout[f"{axis}axis{tag}"] = settings
        for kind in ("annotations", "shapes"):
            for item in part["layout"].get(kind, []):
                moved = {ref: item[ref][0] + tag + item[ref][1:] for ref in ("xref", "yref")}
                layout[kind].append(item | moved)
        layout["showlegend"] |= has_legend
        layout |= {key: part["layout"][key] for key in ("barmode",) if key in part["layout"]}
    tables = {chr(97 + number): table_of(figure) for number, figure in enumerate(figures)}
    table = pd.concat(tables, names=["panel", None]).reset_index(level=0).reset_index(drop=True)
    note = note or " ".join(figure._note for figure in figures if figure._note)
    combined = new_figure(traces, layout, table, "", note)
    combined.layout.meta = {"panels": len(figures)}
    rows = arrange(combined)
    combined.update_layout(height=100 + 320 * rows, legend=LEGEND_BELOW)
    return combined


def _is_series(trace: Any) -> bool:
    return trace.type == "scatter" and trace.name is not None and trace.legendgroup is not None


def _restyle(traces: list[dict[str, Any]], shared: dict[Any, Style]) -> None:
    """Panels share one legend, in which no two series may look alike."""
    for trace in traces:
        if style := shared.get(trace.get("legendgroup")):
            if "fillcolor" in trace:
                trace["fillcolor"] = translucent(style.colour)
            elif "name" in trace:
                trace["line"] |= {"color": style.colour, "dash": style.dash}
                trace["marker"] |= {"color": style.colour, "symbol": style.marker}


LEGEND_BELOW = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom", "x": 0}


def panel_count(figure: Any) -> int:
    meta = figure.layout.meta
    return meta.get("panels", 1) if isinstance(meta, dict) else 1


def arrange(figure: Any, stacked: bool = False) -> int:
    """Lay the panels out in a grid, or in one column; return the number of rows."""
    panels = panel_count(figure)
    if panels == 1:
        return 1
    columns = 1 if stacked else 3 if panels == 3 else 2
    rows, across = -(-panels // columns), 0.11
    down = 0.36 / (rows + 0.3)
    width, height = (1 - across * (columns - 1)) / columns, (1 - down * (rows - 1)) / rows
    for panel in range(panels):
        tag = "" if panel == 0 else str(panel + 1)
        left, top = panel % columns * (width + across), 1 - panel // columns * (height + down)
        bar = [
            trace for trace in figure.data if trace.type == "heatmap" and trace.xaxis == f"x{tag}"
        ]
        right = min(left + width * (0.8 if bar else 1), 1)
        figure.layout[f"xaxis{tag}"].domain = left, right
        figure.layout[f"yaxis{tag}"].domain = max(top - height, 0), top
        for trace in bar:
            trace.colorbar.update(x=right, xanchor="left", y=top, yanchor="top", len=height)
    return rows

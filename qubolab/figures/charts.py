"""Charts of tables: lines and points, bars, heat maps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from qubolab.figures import theme
from qubolab.figures.figure import Figure, new_figure
from qubolab.figures.theme import literal
from qubolab.model.options import unknown

_MOST_MARKERS = 24
# A log axis with every value at its floor spans these multiples of it: room for the markers below,
# and two labelled decades above.
_RANGE_AROUND_FLOOR = (1 / 1.5, 150)


def _series(table: pd.DataFrame, by: str | None, *needed: str | None) -> dict[Any, pd.DataFrame]:
    for column in (by, *needed):
        if column is not None and column not in table:
            raise ValueError(unknown("column", column, map(str, table.columns)))
    return {"": table} if by is None else dict(iter(table.groupby(by, sort=False, observed=True)))


def _values(column: pd.Series) -> list[Any]:
    if pd.api.types.is_numeric_dtype(column):
        return [value if math.isfinite(value) else None for value in column.astype(float)]
    return [literal(value) for value in column]


def _axis(title: str, column: pd.Series, log: bool, floor: float | None = None) -> dict[str, Any]:
    axis: dict[str, Any] = {"title": {"text": literal(title)}}
    if not pd.api.types.is_numeric_dtype(column):
        return axis | {"type": "category"}
    finite = column[np.isfinite(column.astype(float))]
    if log:
        if floor and finite.max() == floor:
            axis["range"] = [math.log10(multiple * floor) for multiple in _RANGE_AROUND_FLOOR]
        return axis | {"type": "log"} | _log_ticks(finite[finite > 0], floor)
    if len(finite) and (finite % 1 == 0).all() and finite.max() - finite.min() < 6:
        axis["dtick"] = 1
    if len(finite) and not finite.any():
        axis["range"] = [-0.05, 1.05]
    return axis | {"exponentformat": "none" if 1e-4 < finite.abs().max() < 1e8 else "e"}


def _log_ticks(values: pd.Series, floor: float | None) -> dict[str, Any]:
    """plotly's own powers of ten are set larger than the rest of the text."""
    if not len(values):
        return {}
    low, high = math.log10(values.min()), math.log10(values.max())
    as_powers = low < -3.5 or high > 4.5 or high - low > 5.5
    if low == high:
        # plotly shows a decade on each side of a lone value.
        low -= 1
        high += 1
    stride = max(1, math.ceil((high - low) / 7))
    digits: Any = (
        (1,) if high - low > 1.95 else (1, 2, 5) if high - low > 0.7 else (1, 1.5, 2, 3, 4, 5, 7)
    )
    if high - low < 0.35:
        digits = (1, 1.2, 1.4, 1.6, 1.8, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9)
    decades = range(math.floor(low / stride - 1) * stride, math.ceil(high) + 2, stride)
    ticks = {
        digit * 10.0**decade: (
            f"{digit}×" * (digit > 1) + f"10<sup>{decade}</sup>".replace("-", "−")
        )
        if as_powers
        else f"{digit * 10.0**decade:g}"
        for decade in decades
        for digit in digits
    }
    if floor is not None and values.min() <= floor:
        ticks = {floor: f"≤{floor:g}"} | {
            tick: text for tick, text in ticks.items() if tick > 1.9 * floor
        }
    return {"tickvals": list(ticks), "ticktext": list(ticks.values())}


def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    *,
    log: Literal["", "x", "y", "xy"] = "",
    draw: Literal["lines", "points", "steps", "curves"] | Mapping[Any, str] = "lines",
    band: tuple[str, str] | None = None,
    floor: float | None = None,
    y_range: tuple[float, float] | None = None,
    levels: Mapping[str, float] | None = None,
    spans: Sequence[tuple[float, float]] = (),
    title: str = "",
    note: str = "",
) -> Figure:
    """`y` against `x`, with a series for each value of `by`.

    `draw` may differ by series: "curves" have no markers and "points" no line. `band` names the
    columns of a shaded interval. Values below `floor` are drawn at it, which keeps zeros on a log
    axis. `levels` are labelled horizontal rules, and `spans` shaded ranges of x.
    """
    series = _series(table, by, x, y, *(band or ()))
    styles, traces = theme.styles(series), []

    def heights(rows: pd.DataFrame, column: str) -> list[Any]:
        return _values(rows[column] if floor is None else rows[column].clip(lower=floor))

    for name, rows in series.items():
        style, how = styles[name], draw if isinstance(draw, str) else draw.get(name, "lines")
        line = {
            "color": style.colour,
            "dash": style.dash,
            "shape": "hv" if how == "steps" else "linear",
        }
        common = {"type": "scatter", "x": _values(rows[x]), "legendgroup": literal(name)}
        if band is not None and rows[band[0]].notna().any():
            edge = common | {
                "mode": "lines",
                "line": line | {"width": 0},
                "showlegend": False,
                "hoverinfo": "skip",
            }
            fill = {"fill": "tonexty", "fillcolor": theme.translucent(style.colour)}
            traces += [
                edge | {"y": heights(rows, band[0])},
                edge | fill | {"y": heights(rows, band[1])},
            ]
        marker = {
            "color": style.colour,
            "symbol": style.marker,
            "size": 9 if "star" in style.marker else 6,
        }
        if how == "points" and len(rows) == 1:
            marker["size"] = 11
        if how != "points" and len(rows) > _MOST_MARKERS:
            marker["maxdisplayed"] = 10
        mode = {"points": "markers", "curves": "lines"}.get(how, "lines+markers")
        traces.append(
            common
            | {
                "y": heights(rows, y),
                "name": literal(name),
                "mode": mode,
                "line": line | {"width": 1.5},
                "marker": marker,
            }
        )
    shown = pd.Series([*table[y], *levels.values()]) if levels else table[y]
    shown = shown if floor is None else shown.clip(lower=floor)
    layout: dict[str, Any] = {
        "xaxis": _axis(x, table[x], "x" in log),
        "yaxis": _axis(y, shown, "y" in log, floor),
        "showlegend": by is not None,
        "legend": {"tracegroupgap": 0},
        "shapes": [_span(*span) for span in spans],
        "annotations": [],
    }
    scale = math.log10 if "y" in log else float
    if y_range is not None:
        layout["yaxis"].pop("dtick", None)
        layout["yaxis"]["range"] = [scale(end) for end in y_range]
    for label, level in (levels or {}).items():
        level = level if floor is None else max(level, floor)
        rule = {
            "type": "line",
            "line": {"color": theme.GREY, "width": 1, "dash": "dash"},
        }
        layout["shapes"].append(
            rule
            | {
                "xref": "x domain",
                "yref": "y",
                "x0": 0,
                "x1": 1,
                "y0": level,
                "y1": level,
                "name": literal(label),
            }
        )
        # An empty trace names the rule in the legend, where the label cannot cover data.
        traces.append(
            {
                "type": "scatter",
                "x": [None],
                "y": [None],
                "mode": "lines",
                "line": rule["line"],
                "name": literal(label),
            }
        )
        layout["showlegend"] = True
    if by is None:
        traces[len(traces) - len(levels or {}) - 1]["showlegend"] = False
    return new_figure(traces, layout, table, title, note)


def _span(start: float, end: float) -> dict[str, Any]:
    place = {"xref": "x", "yref": "y domain", "x0": start, "x1": end, "y0": 0, "y1": 1}
    return place | {"type": "rect", "fillcolor": "#E4E4E4", "line": {"width": 0}, "layer": "below"}


def bars(
    table: pd.DataFrame,
    x: str,
    y: str,
    by: str | None = None,
    *,
    log: bool = False,
    title: str = "",
    note: str = "",
) -> Figure:
    """A bar for each row, grouped by `x`; hatching tells the values of `by` apart in grey."""
    series = _series(table, by, x, y)
    styles, hatches = theme.styles(series), ["", "/", ".", "\\", "x", "-"]
    traces = [
        {
            "type": "bar",
            "x": _values(rows[x]),
            "y": _values(rows[y]),
            "name": literal(name),
            "marker": {
                "color": styles[name].colour,
                "pattern": {"shape": hatches[count % 6], "size": 5, "fillmode": "overlay"},
            },
        }
        for count, (name, rows) in enumerate(series.items())
    ]
    layout = {
        "xaxis": _axis(x, table[x], False) | {"showgrid": False},
        "yaxis": _axis(y, table[y], log),
        "showlegend": by is not None,
        "barmode": "group",
    }
    return new_figure(traces, layout, table, title, note)


def heatmap(matrix: Any, x: str, y: str, value: str, *, title: str = "", note: str = "") -> Figure:
    """A matrix or DataFrame as colours, with `x` along its columns and `y` down its rows."""
    grid = pd.DataFrame(matrix)
    signed = grid.min().min() < 0 < grid.max().max()
    trace = {
        "type": "heatmap",
        "z": grid.to_numpy(float).tolist(),
        "x": _values(grid.columns.to_series()),
        "y": _values(grid.index.to_series()),
        "colorbar": {
            "title": {"text": literal(value), "side": "right"},
            "thickness": 10,
            "xpad": 4,
            "ypad": 0,
        },
    } | ({"colorscale": theme.DIVERGING, "zmid": 0} if signed else {"colorscale": "Cividis"})
    layout = {
        "xaxis": _axis(x, grid.columns.to_series(), False) | {"showgrid": False},
        "yaxis": _axis(y, grid.index.to_series(), False)
        | {"showgrid": False, "autorange": "reversed"},
    }
    table = grid.rename_axis(index=y, columns=x).stack().rename(value).reset_index()
    return new_figure([trace], layout, table, title, note)

"""Figures for papers, each with its data and an account of how it was made."""

import json
import math
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from qubolab._files import StrPath, replacing
from qubolab.figures.figure import LEGEND_BELOW, arrange, panel_count, table_of
from qubolab.figures.tables import csv_text, latex_text
from qubolab.figures.theme import CONFIG
from qubolab.model.display import plain_data
from qubolab.model.environment import machine, versions
from qubolab.model.options import unknown

FORMAT, FORMAT_VERSION = "qubolab-figure", 1
WIDTH_INCHES = {"single": 3.375, "double": 7.0}
# Chrome shrinks a page by up to 6% when it prints to PDF; text stays within 8 to 9 pt either way.
FONT_POINTS = 8.8
PNG_DPI = 600
_PIXELS_PER_INCH = 96
_TABLES = {".csv": csv_text, ".tex": latex_text}
_SUFFIXES = (".pdf", ".svg", ".png", ".html")


def export(figure: Any, path: StrPath, width: str = "single") -> list[Path]:
    """Save a plotly figure, or a panel's, as .pdf, .svg, .png or .html; return the files written.

    `width` is "single" or "double" column. The figure's data goes beside it as .csv, and its
    parameters, seeds and versions as .json. Without Chrome, .html takes the place of the picture.
    A DataFrame is saved alone, as .csv or as a booktabs .tex.
    """
    written, remark = export_with_remark(figure, Path(path).expanduser(), width)
    if remark:
        warnings.warn(remark, stacklevel=2)
    return written


def export_with_remark(figure: Any, path: Path, width: str) -> tuple[list[Path], str]:
    """For panels, which cannot catch a warning without catching other threads' too."""
    if isinstance(figure, pd.DataFrame):
        if (text := _TABLES.get(path.suffix.lower())) is None:
            raise ValueError(unknown("table type", path.suffix, _TABLES))
        _write(path, text(figure).encode())
        return [path], ""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(unknown("figure type", path.suffix, _SUFFIXES))
    if width not in WIDTH_INCHES:
        raise ValueError(unknown("width", width, WIDTH_INCHES))
    if not isinstance(figure, go.Figure) and hasattr(type(figure), "figure"):
        figure = figure.figure
    if not hasattr(figure, "to_plotly_json"):
        raise TypeError(f"export takes a plotly figure or a panel, not {type(figure).__name__}")
    data, account = path.with_suffix(".csv"), path.with_suffix(".json")
    _protect(data, account)
    files = {
        account: json.dumps(
            plain_data(_account(figure, width)), indent=1, ensure_ascii=False
        ).encode(),
        data: csv_text(table_of(figure)).encode(),
    }
    for target, content in files.items():
        _write(target, content)
    printed = for_print(figure, width)
    is_page = path.suffix.lower() == ".html"
    picture = None if is_page else _render(printed, path)
    remark = _without_browser(path) if picture is None and not is_page else ""
    if picture is None:
        path = path.with_suffix(".html")
        if not is_page:
            _protect_page(path)
        picture = printed.to_html(config=CONFIG, include_plotlyjs=True).encode()
    _write(path, picture)
    return [path, data, account], remark


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _protect(data: Path, account: Path) -> None:
    """The user named the picture only, so files beside it are replaced only if they are ours."""
    try:
        ours = json.loads(account.read_bytes())["format"] == FORMAT
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    for path in (data, account):
        if path.exists() and not ours:
            raise FileExistsError(
                f"{path} is not from an earlier export and would be overwritten; "
                "choose another name"
            )


def _protect_page(page: Path) -> None:
    """Nor did the user name the page that stands in for a picture. Ours hold our plot settings."""
    # plotly appends settings of its own, so the closing brace is left off.
    settings = json.dumps(CONFIG).removesuffix("}").encode()
    if page.exists() and settings not in page.read_bytes():
        raise FileExistsError(
            f"Without Chrome or Chromium the figure is saved as {page}, which is not from an "
            "earlier export and would be overwritten; choose another name"
        )


def _account(figure: Any, width: str) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "width": width,
        "note": getattr(figure, "_note", ""),
        **getattr(figure, "_provenance", {}),
        "versions": versions(),
        "machine": machine(),
    }


def for_print(figure: Any, width: str) -> Any:
    """A copy at its printed size, with the legend below the plot."""
    content = figure.to_dict()
    for trace in content["data"]:
        # WebGL traces would be rasterised.
        trace["type"] = (
            "scatter" if trace.get("type") == "scattergl" else trace.get("type", "scatter")
        )
    printed = go.Figure(content, skip_invalid=True)
    pixels = round(WIDTH_INCHES[width] * _PIXELS_PER_INCH)
    font = {"size": FONT_POINTS * _PIXELS_PER_INCH / 72}
    rows = arrange(printed, stacked=width == "single")
    panel_height = 235 if width == "single" or panel_count(printed) > 1 else 310
    legend_height = _legend_height(printed, pixels, font["size"])
    printed.update_layout(
        width=pixels,
        height=panel_height * rows + legend_height,
        font=font,
        title_font=font,
        legend=LEGEND_BELOW | {"font": font, "xref": "container", "tracegroupgap": 0},
        # Printing to PDF cuts off the last ten pixels, which a legend has to spare.
        margin={"l": 4, "r": 10, "t": 20, "b": 4 if legend_height else 54},
    )
    printed.update_xaxes(title_font=font, tickfont=font, automargin=True)
    printed.update_yaxes(title_font=font, tickfont=font, automargin=True)
    printed.update_annotations(font=font)
    if printed.layout.xaxis.visible is False and width == "single":
        # A drawn graph shrinks with the page, or its nodes would merge.
        printed.for_each_trace(_shrink, selector={"type": "scatter"})
    printed.update_traces(
        colorbar={"title": {"font": font}, "tickfont": font}, selector={"type": "heatmap"}
    )
    return printed


def _shrink(trace: Any) -> None:
    if isinstance(trace.marker.size, int | float):
        trace.marker.size *= 0.55
    if trace.line.width:
        trace.line.width *= 0.55


def _legend_height(figure: Any, pixels: int, font_size: float) -> int:
    names = [
        trace.name or ""
        for trace in figure.data
        if getattr(trace, "showlegend", False) is not False and trace.type != "heatmap"
    ]
    if figure.layout.showlegend is False or not names:
        return 0
    columns = max(1, int(pixels // (45 + 0.47 * font_size * max(map(len, names)))))
    height = 19 * math.ceil(len(names) / columns) + 10
    figure.layout.legend.maxheight = 2 * height
    return height


def _render(figure: Any, path: Path) -> bytes | None:
    import kaleido
    from kaleido.errors import ChromeNotFoundError

    kind = path.suffix.lower()[1:]
    options = {
        "format": kind,
        "width": figure.layout.width,
        "height": figure.layout.height,
        "scale": PNG_DPI / _PIXELS_PER_INCH if kind == "png" else 1,
    }
    try:
        return kaleido.calc_fig_sync(figure.to_dict(), options, kopts={"mathjax": False})
    except ChromeNotFoundError:
        return None


def _without_browser(path: Path) -> str:
    return (
        f"{path.name} needs Chrome or Chromium, and none was found, so "
        f"{path.with_suffix('.html').name} was written instead: open it and use the camera "
        "button to save SVG. For PDF, SVG and PNG from here, install either browser, set "
        "BROWSER_PATH to one, or run `plotly_get_chrome`."
    )

"""Tables as files, with users' text kept as text."""

import math
from typing import Any

import pandas as pd

from qubolab.model.display import one_line


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads."""
    if isinstance(value, str) and value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r"):
        return "'" + value
    return value


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """A meaningful index becomes columns, and stacked headings become one."""
    has_labels = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
    flat = table.reset_index(drop=not has_labels, allow_duplicates=True)
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else name
        for name in flat.columns
    ]
    return flat.set_axis(names, axis="columns")


def csv_text(table: pd.DataFrame) -> str:
    safe = flattened(table).apply(
        lambda column: (
            column if pd.api.types.is_numeric_dtype(column) else column.astype(object).map(_inert)
        )
    )
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


def _latex_cell(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "--"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "".join(_LATEX.get(letter, letter) for letter in one_line(value))
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    digits = (
        f"{value:.0f}"
        if (value == round(value) or abs(value) >= 1e4) and abs(value) < 1e15
        else f"{value:.4g}"
    )
    mantissa, _, exponent = digits.partition("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def latex_text(table: pd.DataFrame) -> str:
    flat = flattened(table)
    alignment = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in flat.dtypes)
    rows = [map(str, flat.columns), *flat.astype(object).to_numpy().tolist()]
    head, *body = (" & ".join(map(_latex_cell, row)) + r" \\" for row in rows)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            head,
            r"\midrule",
            *body,
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )

"""The `c` comments and the `p` line that qbsolv and DIMACS files share."""

import re

from qubolab.formats.scan import Lines
from qubolab.formats.source import Source


def problem_line(
    source: Source, kind: str, layout: str, numbers: int, tag: str = ""
) -> tuple[Lines, int, list[int]]:
    """The file's lines, the row of its `p` line, and that line's counts."""
    lines = Lines(source, tag, comment="c")
    for row in range(len(lines)):
        if found := re.fullmatch(
            rf"p\s+{kind}" + r"\s+(\d{1,30})" * numbers, lines.text(row).rstrip(";, \t")
        ):
            if row:
                source.notes.append(f"{row} title lines passed over: {lines.quote(0)}")
            return lines, row, list(map(int, found.groups()))
        if lines.counts[row] >= 0 or re.match(r"p\s", lines.text(row)):
            raise lines.error(row, f"expected `{layout}`, but found {lines.quote(row)}")
    raise source.error(f"it has no line `{layout}`")

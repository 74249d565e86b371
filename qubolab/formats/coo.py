"""dimod's COO text. Its own reader drops lines with exponents, so none are written."""

import re
from functools import partial
from typing import IO

import numpy as np

from qubolab.formats import triplets
from qubolab.formats.format import Format, as_text, naturals
from qubolab.formats.source import Source
from qubolab.model.problem import Problem, assemble

HEADER = re.compile(rb"^[ \t\"]*#.*?vartype\s*[:=]\s*(\w+)", re.MULTILINE | re.IGNORECASE)


def read(source: Source, *, vartype: str | None = None) -> Problem:
    stated = found[1].decode().upper() if (found := HEADER.search(source.utf8, 0, 2**16)) else None
    if stated and vartype and stated != str(vartype).upper():
        raise source.error(f"it says that it is {stated}, not {vartype}")
    vartype = str(stated or vartype).upper()
    if vartype not in ("SPIN", "BINARY"):
        raise source.error(
            "it does not say what its variables are. Pass vartype='SPIN' or vartype='BINARY'"
        )
    lines = source.lines
    entries = triplets.used_labels(
        triplets.read_entries(
            lines, lines.after_title() if len(lines) else 0, len(lines), triplets.ANY_INDEX, "add"
        )
    )
    return (
        triplets.with_diagonal_as_fields(entries)
        if vartype == "SPIN"
        else assemble("BINARY", entries)
    )


def write(problem: Problem, file: IO[bytes]) -> None:
    with as_text(file) as text:
        text.write(f"# vartype={problem.vartype}\n")
        triplets.write_labelled(problem, text, partial(np.format_float_positional, trim="0"))


FORMAT = Format(
    "minimised, with linear biases on the diagonal and each entry counted once",
    read,
    write,
    (".coo",),
    holds=naturals,
)

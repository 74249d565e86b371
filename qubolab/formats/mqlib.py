"""MQLib's QUBOs. Its Max-Cut files are in the rudy format."""

from functools import partial

from qubolab.formats import triplets
from qubolab.formats.format import Format, counted_from, from_one
from qubolab.formats.source import Source
from qubolab.model.problem import Problem

# The comment with which our own files can be told from Biq Mac's.
MARK = "# MQLib QUBO: maximised"


def read(source: Source, *, repeats: triplets.Repeats = None) -> Problem:
    entries, _ = triplets.counted_entries(source.lines, source.lines.after_title(), True, repeats)
    return triplets.symmetric_qubo(entries, "max")


FORMAT = Format(
    "a QUBO, maximised, numbered from 1, off-diagonals counted twice",
    read,
    partial(triplets.write_symmetric_qubo, preamble=MARK + "\n"),
    (".mqlib",),
    vartype="BINARY",
    sense="max",
    holds=counted_from(1),
    renumber=from_one,
)

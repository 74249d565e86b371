"""The QUBOs of Wiegele's Biq Mac Library."""

from qubolab.formats import triplets
from qubolab.formats.format import Format, counted_from, from_one
from qubolab.formats.source import Source
from qubolab.model.problem import Problem


def read(source: Source, *, repeats: triplets.Repeats = None) -> Problem:
    entries, _ = triplets.counted_entries(source.lines, source.lines.after_title(), True, repeats)
    return triplets.symmetric_qubo(entries, "min")


FORMAT = Format(
    "a QUBO, minimised, numbered from 1, off-diagonals counted twice",
    read,
    triplets.write_symmetric_qubo,
    (".sparse",),
    vartype="BINARY",
    holds=counted_from(1),
    renumber=from_one,
)

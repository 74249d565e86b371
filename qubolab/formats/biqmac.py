"""The QUBOs of Wiegele's Biq Mac Library."""

from qubolab.formats import triplets
from qubolab.formats.format import Format
from qubolab.formats.source import Source
from qubolab.model.problem import Problem


def read(source: Source, *, repeats: triplets.Repeats = None) -> Problem:
    entries, _ = triplets.counted_entries(source.lines, source.lines.after_title(), True, repeats)
    return triplets.symmetric_qubo(entries, "min")


FORMAT = Format("biqmac", "a QUBO, minimised, numbered from 1, off-diagonals counted twice", read)

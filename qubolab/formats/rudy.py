"""Weighted graphs as Rinaldi's rudy writes them: Gset, and the Max-Cut half of Biq Mac."""

from qubolab.formats import triplets
from qubolab.formats.format import Format
from qubolab.formats.source import Source
from qubolab.model.problem import Problem, assemble_cut


def read(source: Source, *, repeats: triplets.Repeats = None) -> Problem:
    header = source.lines.after_title()
    edges, _ = triplets.counted_entries(source.lines, header, True, repeats)
    if loops := int((edges.rows == edges.columns).sum()):
        source.notes.append(f"{loops} loops, which no cut contains")
    return assemble_cut(edges)


FORMAT = Format("rudy", "a graph whose cut is maximised, numbered from 1", read)

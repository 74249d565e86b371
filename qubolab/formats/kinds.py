"""What a bare matrix or list of pairs can mean."""

import re
from typing import Literal

import numpy as np
from scipy import sparse

from qubolab.formats import triplets
from qubolab.formats.source import Source
from qubolab.model.problem import Problem, assemble, assemble_cut
from qubolab.model.terms import Entries

Kind = Literal["qubo", "qubo-max", "ising", "maxcut"] | None
KINDS = {
    "qubo": "a QUBO that minimises x'Qx",
    "qubo-max": "a QUBO that maximises x'Qx",
    "ising": "an Ising model with fields on the diagonal",
    "maxcut": "a graph whose cut is maximised",
}
CHOICES = "; ".join(f"kind={kind!r} for {meaning}" for kind, meaning in KINDS.items())
_MARK = re.compile(rb"^[ \t\"]*[#%][ \t]*kind=([\w-]+)", re.MULTILINE)


def marked_kind(source: Source) -> str | None:
    """The comment that our own files carry."""
    return found[1].decode() if (found := _MARK.search(source.utf8, 0, 2**12)) else None


def interpret(source: Source, entries: Entries, kind: str | None) -> Problem:
    if kind not in KINDS:
        raise source.error(
            (
                "it can be read in more than one way"
                if kind is None
                else f"there is no kind {kind!r}"
            )
            + f". Pass {CHOICES}"
        )
    source.notes.append(KINDS[kind])
    if kind == "maxcut":
        return assemble_cut(entries)
    if kind == "ising":
        return triplets.with_diagonal_as_fields(entries)
    is_max = kind == "qubo-max"
    return assemble(
        "BINARY",
        entries._replace(values=-entries.values if is_max else entries.values),
        sense="max" if is_max else "min",
    )


def interpret_matrix(source: Source, entries: Entries, kind: str | None) -> Problem:
    """A matrix with a diagonal is a QUBO unless told. In a symmetric matrix of couplings or edges,
    an entry and its mirror image are one; in a QUBO, x'Qx counts both."""
    if kind is None and entries.values[entries.rows == entries.columns].any():
        kind = "qubo"
    if kind in ("ising", "maxcut"):
        matrix = sparse.csr_array(
            (entries.values, (entries.rows, entries.columns)), (len(entries.labels),) * 2
        )
        if not (matrix != matrix.T).nnz:
            entries = entries._replace(
                values=np.where(entries.rows <= entries.columns, entries.values, 0)
            )
        elif sparse.triu(matrix, 1).count_nonzero() and sparse.tril(matrix, -1).count_nonzero():
            source.notes.append("it is not symmetric, so its triangles were added")
    return interpret(source, entries, kind)


def kind_and_terms(problem: Problem) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """The inverse of `interpret`, for a problem that `representable` has passed."""
    rows, columns, values = triplets.listed_terms(problem, every_diagonal=True)
    if problem.sense == "min":
        return "ising" if problem.vartype == "SPIN" else "qubo", rows, columns, values
    return (
        ("maxcut", rows, columns, 2 * values)
        if problem.vartype == "SPIN"
        else ("qubo-max", rows, columns, 0 - values)
    )

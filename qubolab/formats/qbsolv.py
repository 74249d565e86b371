"""qbsolv's .qubo: `p qubo target variables diagonals couplers`, then the entries."""

from typing import IO

from qubolab.formats import triplets
from qubolab.formats.format import Format, as_text, naturals
from qubolab.formats.problem_line import problem_line
from qubolab.formats.source import Source
from qubolab.model.problem import Problem, assemble


def read(source: Source, *, repeats: triplets.Repeats = None) -> Problem:
    lines, top, (size, diagonals, couplers) = problem_line(
        source, r"qubo\s+\S+", "p qubo 0 variables diagonals couplers", 3
    )
    stop = triplets.entry_rows(lines, top, diagonals + couplers)
    entries = triplets.read_entries(
        lines, top + 1, stop, range(source.variable_count(size, lines.number(top))), "add"
    )
    triplets.check_count(
        lines, top, diagonals, int((entries.rows == entries.columns).sum()), "diagonal entries"
    )
    return assemble(
        "BINARY",
        triplets.used_labels(
            triplets.settle_repeats(lines, range(top + 1, stop), entries, repeats)
        ),
    )


def write(problem: Problem, file: IO[bytes]) -> None:
    with as_text(file) as text:
        size = max(problem.labels, default=-1) + 1  # type: ignore[type-var, operator]
        text.write(f"p qubo 0 {size} {problem.num_variables} {problem.num_interactions}\n")
        triplets.write_labelled(problem, text)


FORMAT = Format(
    "a QUBO, minimised, numbered from 0, off-diagonals counted once",
    read,
    write,
    (".qubo",),
    vartype="BINARY",
    holds=naturals,
)

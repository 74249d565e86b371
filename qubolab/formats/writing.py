"""Bringing a problem within what a format can hold, and saying what that costs."""

import gzip
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from qubolab.formats.format import Format
from qubolab.model.problem import Problem


def fitted(problem: Any, format: Format) -> tuple[Any, list[str]]:
    losses = []
    if format.vartype not in (None, problem.vartype):
        changed = Problem.from_bqm(
            replace(problem, labels=range(problem.num_variables))
            .to_bqm()
            .change_vartype(format.vartype, inplace=False)
        )
        problem = replace(changed, labels=problem.labels, sense=problem.sense)
        losses.append(
            f"the variable type, so the problem was converted to {format.vartype} with s = 2x - 1"
        )
    # Where a file's kind gives the sense, maximised spins can only be a cut, which implies its
    # offset.
    is_cut = (
        not format.has_offset
        and format.sense is None
        and (problem.vartype, problem.sense) == ("SPIN", "max")
    )
    sense = "min" if is_cut and problem.linear.any() else format.sense or problem.sense
    implied = -math.fsum(problem.quadratic.data) if is_cut and sense == "max" else 0.0
    if sense != problem.sense:
        losses.append("the sense, so the objective reads back negated, with the same energies")
        problem = replace(problem, sense=sense)
    if not format.has_offset and problem.offset != implied:
        losses.append(f"the offset, so energies read back {implied - problem.offset:+g} from these")
    if not format.holds(problem.labels):
        labels = format.renumber(problem.num_variables)
        losses.append(
            f"the labels, so the variables are renamed in order from {labels[0]!r}"
            if labels
            else ""
        )
        problem = replace(problem, labels=labels)
        if hasattr(problem, "unconstrained"):
            problem = replace(problem, unconstrained=replace(problem.unconstrained, labels=labels))
    return problem, list(filter(None, losses))


@contextmanager
def opened(path: Path, packed: bool) -> Iterator[IO[bytes]]:
    """Zip archives seek as they are written, which a gzip stream cannot."""
    with tempfile.TemporaryFile(dir=path.parent) if packed else path.open("wb") as file:
        yield file
        if packed:
            file.seek(0)
            with gzip.open(path, "wb") as target:
                shutil.copyfileobj(file, target)

"""The problem as an integer program, for a general-purpose solver."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from scipy import sparse

from qubolab.model.constrained import ConstrainedProblem
from qubolab.model.options import option
from qubolab.model.problem import Problem
from qubolab.solvers.constrained.linear_form import LinearForm
from qubolab.solvers.exact.ledger import Ledger, certify
from qubolab.solvers.exact.mip_backends import BACKENDS, Program
from qubolab.solvers.highs import product_rows
from qubolab.solvers.papers import TASSEFF
from qubolab.solvers.registry import Solver
from qubolab.solvers.run import Outcome, Run

# Costs are scaled to at most 2**this. A backend's bound is then trusted to within an absolute
# margin, far above its tolerances, plus a share of the costs' total.
COST_BITS = 22
ABSOLUTE_MARGIN, RELATIVE_MARGIN = 1e-4, 1e-12


@dataclass(frozen=True)
class Options:
    backend: Literal["highs", "scip", "gurobi"] = option(
        "highs", "SCIP and Gurobi are optional extras."
    )
    form: Literal["auto", "ilp", "iqp"] = option(
        "auto",
        "Linearised or quadratic; 'auto' is 'ilp' on HiGHS, which has no other, and else 'iqp'.",
    )

    @property
    def linearised(self) -> bool:
        if (self.backend, self.form) == ("highs", "iqp"):
            raise ValueError(
                "HiGHS has no quadratic form; use form='ilp', or backend='scip' or 'gurobi'"
            )
        return self.form == "ilp" or self.backend == "highs"


def solve(problem: Problem, options: Options, run: Run) -> Outcome:
    linearised = options.linearised

    def engine(ledger: Ledger) -> dict[str, Any]:
        model, size = ledger.model, ledger.model.size
        pairs, base = model.upper.tocoo(), model.energy(np.full(size, -1))
        whole = (
            np.append(2 * (model.fields - model.symmetric.sum(axis=1)), 4 * pairs.data)
            // model.step
        )
        scale = 2 ** max(int(np.abs(whole).max()).bit_length() - COST_BITS, 0)
        costs = whole / scale
        margin = ABSOLUTE_MARGIN + RELATIVE_MARGIN * np.abs(costs).sum()
        if linearised:
            quadratic, (rows, upper) = None, product_rows(size, pairs.row, pairs.col)
        else:
            quadratic = sparse.coo_array((costs[size:], (pairs.row, pairs.col)), pairs.shape)
            costs, rows, upper = costs[:size], sparse.csr_array((0, size)), np.zeros(0)

        def prove(bound: float) -> None:
            if np.isfinite(bound):
                ledger.prove(base + Fraction(bound - margin) * scale * model.step)

        program = Program(
            size,
            costs,
            quadratic,
            rows,
            np.full(len(upper), -np.inf),
            upper,
            lambda values: ledger.offer(2 * values - 1),
            prove,
        )
        return {
            "nodes": BACKENDS[options.backend](program, run),
            "form": "ilp" if linearised else "iqp",
        }

    return certify(problem, run, engine)


def solve_constrained(problem: ConstrainedProblem, options: Options, run: Run) -> Outcome:
    """Products in constraints are always linearised."""
    form, linearised, size = LinearForm(problem), options.linearised, problem.num_variables
    scale = 2.0 ** (math.frexp(np.abs(form.costs).max() or 1)[1] - COST_BITS)
    scale = max(scale, 1.0) if form.tolerance.is_exact else scale
    costs, quadratic = form.costs / scale, None
    margin, tied = (
        ABSOLUTE_MARGIN + RELATIVE_MARGIN * np.abs(costs).sum(),
        np.ones(len(form.pairs), bool),
    )
    if not linearised:
        tied = abs(form.rows).sum(axis=0)[size:] > 0
        quadratic = sparse.coo_array((costs[size:], tuple(form.pairs.T)), (size + tied.sum(),) * 2)
        costs = np.append(costs[:size], np.zeros(tied.sum()))
    ties, tie_limits = product_rows(size, *form.pairs.T)
    used = np.flatnonzero(np.tile(tied, 3))
    rows = sparse.vstack([form.rows / form.row_scales[:, None], ties[used]], format="csr")
    rows = rows[:, np.flatnonzero(np.append(np.ones(size, bool), tied))]
    upper = np.append(form.limits / form.row_scales, tie_limits[used])

    def prove(bound: float) -> None:
        run.prove(form.rounded_up((bound - margin) * scale + problem.offset))

    program = Program(
        size,
        costs,
        quadratic,
        rows,
        np.full(len(upper), -np.inf),
        upper,
        lambda values: run.offer(2 * values - 1),
        prove,
    )
    stats = {
        "nodes": BACKENDS[options.backend](program, run),
        "form": "ilp" if linearised else "iqp",
    }
    return Outcome(
        None, stats, optimal=form.is_closed(run.best_energy, run.bound), reason="precision"
    )


SOLVER = Solver(
    solve,
    Options,
    solve_constrained=solve_constrained,
    kind="exact",
    summary="The integer linear form on HiGHS, or the quadratic form on SCIP or Gurobi.",
    reference=f"{TASSEFF}, B.1",
)

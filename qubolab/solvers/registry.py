"""The solvers by name. A solver's module is imported when it is first needed."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qubolab.model.options import describe, unknown

if TYPE_CHECKING:
    import pandas as pd

    from qubolab.solvers.run import Outcome

_MODULES = {
    "auto": "heuristic.auto",
    "anneal": "heuristic.anneal",
    "tempering": "heuristic.tempering",
    "tabu": "heuristic.tabu",
    "rounding": "heuristic.rounding",
    "descent": "heuristic.descent",
    "glauber": "heuristic.glauber",
    "min_sum": "heuristic.min_sum",
    "bifurcation": "heuristic.bifurcation",
    "parallel_annealing": "heuristic.parallel_annealing",
    "beam": "heuristic.beam",
    "svmc": "quantum.svmc",
    "sqa": "quantum.sqa",
    "qpu": "quantum.qpu",
    "kerberos": "quantum.kerberos",
    "exact": "exact.exact",
    "branch_and_bound": "exact.branch_and_bound",
    "sdp": "exact.sdp",
    "brute_force": "exact.brute_force",
    "elimination": "exact.elimination",
    "mip": "exact.mip",
    "lagrangian": "constrained.lagrangian",
}


@dataclass(frozen=True)
class Solver:
    """What a solver's module publishes as `SOLVER`. `solve` takes (problem, options, run)."""

    solve: Callable[..., "Outcome"]
    options: type
    kind: str
    summary: str
    reference: str
    accepts: tuple[str, ...] = ("Problem", "Polynomial", "ConstrainedProblem")
    # For a ConstrainedProblem; a solver without this gets the penalty QUBO.
    solve_constrained: Callable[..., "Outcome"] | None = None
    # For a Polynomial; a solver without this gets its quadratic reduction.
    solve_polynomial: Callable[..., "Outcome"] | None = None


def solver_names() -> list[str]:
    return list(_MODULES)


def solver_label(solver: Any) -> str:
    return solver if isinstance(solver, str) else getattr(solver, "__name__", type(solver).__name__)


def find_solver(name: Any) -> Solver:
    if not isinstance(name, str) or name not in _MODULES:
        raise ValueError(unknown("solver", name, _MODULES))
    return import_module(f"qubolab.solvers.{_MODULES[name]}").SOLVER


def list_solvers() -> "pd.DataFrame":
    """Every solver by name: its kind, what it accepts, its options' defaults, and its source."""
    import pandas as pd

    rows = {
        name: {
            "kind": solver.kind,
            "summary": solver.summary,
            "accepts": solver.accepts,
            "options": {key: entry.default for key, entry in describe(solver.options).items()},
            "reference": solver.reference,
        }
        for name in _MODULES
        for solver in [find_solver(name)]
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")

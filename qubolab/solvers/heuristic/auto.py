"""The solver that picks its own methods."""

from dataclasses import dataclass

import numpy as np

from qubolab.model.options import option
from qubolab.model.problem import Problem
from qubolab.solvers.heuristic.breed import Breeder
from qubolab.solvers.heuristic.evolve import Evolution
from qubolab.solvers.heuristic.pool import Pool
from qubolab.solvers.registry import Solver
from qubolab.solvers.run import Outcome, Run
from qubolab.solvers.spins import SpinModel

DEFAULT_SECONDS = 2.0


@dataclass(frozen=True)
class Options:
    states: int = option(16, "How many of the lowest distinct states to return.", 1, 10**6)


def solve(problem: Problem, options: Options, run: Run) -> Outcome:
    if not problem.num_interactions:
        return Outcome(np.where(problem.linear < 0, 1, -1).astype(np.int8)[None], optimal=True)
    if not run.timed:
        run.deadline = DEFAULT_SECONDS
    pool = Pool(options.states)
    breeder = Breeder(SpinModel(problem), run)
    evolution = Evolution(breeder, pool)
    evolution.search()
    stats = {**evolution.rounds, "spin_updates": breeder.updates, "path": breeder.engine.path}
    return Outcome(pool.spins(), stats)


SOLVER = Solver(
    solve,
    Options,
    kind="heuristic",
    summary="Picks and tunes methods for the problem, and uses all its time (2 s unless given).",
    reference="This package; see docs/solvers.md",
)

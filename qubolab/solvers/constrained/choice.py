"""What `exact` and `auto` do with constraints."""

import numpy as np

from qubolab.model.constrained import ConstrainedProblem
from qubolab.solvers.constrained.linear_form import LinearForm
from qubolab.solvers.constrained.local_search import annealing_course
from qubolab.solvers.heuristic.schedules import follow, follow_for
from qubolab.solvers.registry import find_solver
from qubolab.solvers.run import Outcome, Run

# The dual's oracle is exponential in the size, and the dual is weak for many equalities.
_LAGRANGIAN_SIZE = 100


def prove_constrained(problem: ConstrainedProblem, run: Run) -> Outcome:
    size, form = problem.num_variables, LinearForm(problem)
    course = annealing_course(form, run.rng(12), run)
    follow(
        course,
        int(min(100 * size, max(min(1, run.remaining() / 4), 0) / course.sweep_seconds + 1)),
        run,
    )
    run.offer(course.finish()[0])
    is_quadratic = problem.unconstrained.num_interactions > size
    suits_dual = size <= 16 or (
        is_quadratic and size <= _LAGRANGIAN_SIZE and 8 * (problem.senses == "==").sum() <= size
    )
    name = "lagrangian" if suits_dual else "mip"
    with run.clock.paused():
        solver = find_solver(name)
    assert solver.solve_constrained is not None
    outcome = solver.solve_constrained(problem, solver.options(), run)
    outcome.stats["method"] = name
    return outcome


def search_constrained(problem: ConstrainedProblem, run: Run) -> Outcome:
    """Anneal, and leave most of the time for a proof only where one is in reach."""
    form, provable = (
        LinearForm(problem),
        problem.num_variables <= 60 or not problem.unconstrained.num_interactions,
    )
    searching = run.child(
        seconds=run.remaining() * (min(0.3, problem.num_variables**2 / 2e4) if provable else 0.85)
    )

    def anneal(worker: int) -> None:
        rng, seconds = searching.rng(worker), 1e-3
        while not searching.stopped():
            course = annealing_course(form, rng, searching)
            follow_for(course, min(seconds, searching.remaining()), searching)
            searching.offer(*course.finish())
            seconds *= 1.5

    run.map(anneal, range(run.threads))
    before = run.best_energy
    outcome = prove_constrained(problem, run)
    if not outcome.optimal and np.isfinite(before) and run.best_energy == before:
        outcome.stats["method"] = "constrained annealing"
    return outcome

"""The unconstrained solver that the Lagrangian dual queries."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qubolab.kernels import random
from qubolab.kernels.jit import kernel
from qubolab.model.options import build
from qubolab.model.problem import Problem, assemble
from qubolab.model.terms import Entries
from qubolab.solvers.constrained.linear_form import FREE, LinearForm
from qubolab.solvers.exact.small_search import improve
from qubolab.solvers.foreign import as_solver, is_foreign
from qubolab.solvers.registry import find_solver
from qubolab.solvers.run import Run

_MOST_STATES = 8


class Answer(NamedTuple):
    """Low states of all the variables, and a proven bound on the minimum or minus infinity."""

    states: np.ndarray
    bound: float = -math.inf


def resolve(solver: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    """A structured sampler goes through `qpu`, which embeds for it."""
    if hasattr(solver, "nodelist"):
        solver, options = "qpu", options | {"sampler": solver}
    if is_foreign(solver):
        return as_solver(solver, options)
    return find_solver(solver), build(find_solver(solver).options, options, solver)


class Oracle:
    """`solver` is a name, a dimod sampler, or None for a few short anneals with no set-up cost."""

    def __init__(self, form: LinearForm, solver: Any, options: dict[str, Any], run: Run) -> None:
        self.form, self.run, self.hardware = form, run, None
        self.queries, self.seconds, self.state = 0, 0.0, random.new_state(run.rng(11))
        self.session: Any = None
        if solver is None and options:
            raise ValueError("oracle_options need an oracle")
        self.solver: Any
        self.settings: Any
        self.solver, self.settings = (None, None) if solver is None else resolve(solver, options)
        self.is_auto = isinstance(solver, str) and solver == "auto"
        if hasattr(self.settings, "reads_per_gauge"):
            self._embed_once()

    def _embed_once(self) -> None:
        """Every query is on a part of the graph of all the products."""
        from qubolab.solvers.quantum.embedding import find_chains
        from qubolab.solvers.quantum.session import Session

        self.session = Session(self.settings, self.run)
        whole = self._restricted(np.ones(len(self.form.costs)), np.full(self.form.size, FREE))
        chains, _ = find_chains(
            whole, self.session.device, self.settings.embedding, self.run.seed, 60
        )
        self.session.options = replace(self.settings, embedding=chains)

    def _restricted(self, costs: np.ndarray, fixed: np.ndarray) -> Problem:
        form, free = self.form, np.flatnonzero(fixed == FREE)
        (first, second), pair_costs, ones = form.pairs.T, costs[form.size :], fixed == 1
        linear = (
            costs[: form.size]
            + np.bincount(first, pair_costs * ones[second], form.size)
            + np.bincount(second, pair_costs * ones[first], form.size)
        )
        place, both = np.cumsum(fixed == FREE) - 1, (fixed[first] == FREE) & (fixed[second] == FREE)
        entries = Entries(
            tuple(free.tolist()), place[first[both]], place[second[both]], pair_costs[both]
        )
        return assemble(
            "BINARY", entries, linear[free], float(costs @ form.features(ones[None])[0])
        )

    def ask(self, costs: np.ndarray, fixed: np.ndarray, hints: np.ndarray) -> Answer:
        """Minimise `costs . features` over the free variables."""
        started, self.queries = self.run.clock.seconds(), self.queries + 1
        free, bound = np.flatnonzero(fixed == FREE), -math.inf
        if self.solver is None:
            found = _short_anneals(
                costs,
                self.form.pairs,
                fixed,
                free,
                np.ascontiguousarray(hints[:2, free]),
                self.state,
            )
        else:
            found, bound = self._solve(self._restricted(costs, fixed))
        states = np.tile(fixed.astype(np.int8), (len(found), 1))
        states[:, free] = found > 0
        self.seconds += self.run.clock.seconds() - started
        return Answer(states, bound)

    def _solve(self, problem: Problem) -> tuple[np.ndarray, float]:
        child = self.run.child(
            problem, stream=self.queries, seconds=0.02 if self.is_auto else math.inf
        )
        if not self.is_auto:
            # A solver would spend the whole of any time limit on one query; it still stops with
            # its parent.
            child.deadline = math.inf
        outcome = (
            self.session.sample(problem, child)
            if self.session
            else self.solver.solve(problem, self.settings, child)
        )
        self.hardware = outcome.hardware or self.hardware
        parts = [part for part in (child.best_spins, outcome.spins) if part is not None]
        spins = np.unique(
            np.vstack([np.ones((int(not parts), problem.num_variables), np.int8), *parts]), axis=0
        )
        return spins[np.argsort(child.energies(spins))[:_MOST_STATES]], child.bound


@kernel
def _short_anneals(
    costs: np.ndarray,
    pairs: np.ndarray,
    fixed: np.ndarray,
    free: np.ndarray,
    hints: np.ndarray,
    state: np.ndarray,
) -> np.ndarray:
    size, scale = len(fixed), 2.0**40 / (np.abs(costs).max() + 1e-280)
    place = np.cumsum(fixed == FREE) - 1
    matrix, fields = np.zeros((len(free), len(free)), np.int64), np.empty(len(free), np.int64)
    for k in range(len(free)):
        fields[k] = 2 * costs[free[k]] * scale
    for k in range(len(pairs)):
        weight = np.int64(costs[size + k] * scale)
        for i, j in ((pairs[k, 0], pairs[k, 1]), (pairs[k, 1], pairs[k, 0])):
            if fixed[i] == FREE:
                fields[place[i]] += weight if fixed[j] == FREE else 2 * weight * fixed[j]
                if fixed[j] == FREE:
                    matrix[place[i], place[j]] = weight
    found = np.empty((4, len(free)), np.int8)
    for row in range(len(found)):
        for k in range(len(free)):
            found[row, k] = (
                2 * (hints[row, k] if row < len(hints) else random.random_below(state, 2)) - 1
            )
        improve(matrix, fields, found[row], 0.7, 0 if row < len(hints) else 25, state)
    return found

"""`solve`: checks the request, runs a solver, and checks what comes back."""

import dataclasses
import math
import os
import secrets
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from qubolab.annealer.gate import JobCancelled
from qubolab.annealer.guard import new_gate
from qubolab.model.base import Model
from qubolab.model.checkpoints import LARGE, OutOfTime, checkpoints_for
from qubolab.model.constrained import ConstrainedProblem
from qubolab.model.display import plain_data
from qubolab.model.environment import available_cores
from qubolab.model.options import build, option
from qubolab.model.polynomial import Polynomial
from qubolab.model.problem import Problem
from qubolab.model.result import Result
from qubolab.model.watch import current_watcher
from qubolab.solvers.clock import Clock
from qubolab.solvers.foreign import as_solver, is_foreign
from qubolab.solvers.reformulate import solve_polynomial, solve_with_penalties
from qubolab.solvers.registry import Solver, find_solver, solver_label
from qubolab.solvers.run import Outcome, Run, thread_in_context, to_values

# A second Ctrl-C this soon after the first is raised, so that a loop of solves can be left.
_REPEAT_SECONDS = 2.0
_last_interrupt = -math.inf
# From this many terms on, a busy machine can take longer over a few passes for a batch of replicas
# than a time limit may be overrun.
_TERMS_FOR_A_RESERVE = 50_000
# The label of a kind of solver, for a run that was cut short before it could give its own.
_STAND_INS = {"emulated": "emulated"}


@dataclass(frozen=True)
class Controls:
    time_limit: float | None = option(None, "Seconds of wall time for the whole call.", low=0)
    target: float | None = option(None, "Stop at this energy or a lower one.")
    seed: int | None = option(0, "Fixes the random numbers; None draws a new seed.", low=0)
    threads: int | None = option(None, "Threads to use; None is every core.", low=1, high=4096)


def solve(
    problem: Any,
    solver: Any = "auto",
    *,
    time_limit: float | None = None,
    target: float | None = None,
    seed: int | None = 0,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Minimise the energy of a problem, a dimod model, or a QUBO matrix or dict.

    `list_solvers()` names the solvers and their options; a dimod sampler may stand for one, and
    so may a function of (problem, rng) that returns a state. The run ends at `time_limit` seconds
    or at the energy `target`, whichever comes first; without either, the solver's own budget holds.
    Ctrl-C returns the best state so far, and a second one within two seconds is raised.
    """
    result, interrupted = solve_noting_ctrl_c(
        problem, solver, time_limit=time_limit, target=target, seed=seed, threads=threads, **options
    )
    if interrupted:
        warnings.warn("Interrupted: this result holds the best state so far.", stacklevel=2)
    return result


def solve_noting_ctrl_c(problem: Any, solver: Any, /, **options: Any) -> tuple[Result, bool]:
    """Also whether Ctrl-C was pressed, which `stop_reason` omits if the run was ending anyway."""
    clock = Clock()
    given = {
        field.name: options.pop(field.name, field.default) for field in dataclasses.fields(Controls)
    }
    with clock.paused():
        settings: Any
        if is_foreign(solver):
            chosen, settings = as_solver(solver, options)
        else:
            chosen = find_solver(solver)
            settings = build(chosen.options, options, solver)
        for module in ("model.energy", "solvers.blas", "solvers.heuristic.first_state"):
            import_module(f"qubolab.{module}")
    given["time_limit"] = _finite_or_none(given["time_limit"])
    controls = build(Controls, given, "solve")
    watcher = current_watcher()
    if watcher is not None:
        watcher.check()
        watcher.report(f"Solving with {solver_label(solver)}")
    problem = as_problem(problem)
    run = Run(
        problem._anonymous(),
        clock,
        seed=secrets.randbits(48) if controls.seed is None else controls.seed,
        threads=controls.threads or available_cores(),
        deadline=math.inf if controls.time_limit is None else controls.time_limit,
        target=controls.target,
        watcher=watcher,
        gate=new_gate(),
    )
    result, interrupted = _interruptibly(
        run, lambda: _result(solver_label(solver), chosen, settings, run)
    )
    if watcher is not None:
        watcher.check()
        watcher.solves.append(_record(problem, controls, result))
    return result, interrupted


def _finite_or_none(limit: Any) -> Any:
    return None if isinstance(limit, float) and limit == math.inf else limit


def as_problem(model: Any) -> Any:
    if isinstance(model, Model):
        return model
    if hasattr(model, "constraints") and hasattr(model, "objective"):
        return ConstrainedProblem.from_cqm(model)
    if hasattr(model, "to_hubo"):
        return Polynomial.from_dimod(model)
    if hasattr(model, "to_numpy_vectors"):
        return Problem.from_bqm(model)
    if isinstance(model, str | os.PathLike):
        raise TypeError(f"{model!r} is not a problem; get one with load(name) or read(path)")
    if hasattr(model, "edges"):
        raise TypeError("A graph is not a problem; get one with Problem.from_maxcut(graph)")
    return Problem.from_qubo(model)


def _interruptibly(run: Run, work: Callable[[], Result]) -> tuple[Result, bool]:
    """Work off the main thread, so that Ctrl-C lands here and never half-way through a solver."""
    global _last_interrupt
    if threading.current_thread() is not threading.main_thread():
        return work(), False
    ending: list[Result | BaseException] = []
    done = threading.Event()

    def serve() -> None:
        try:
            ending.append(work())
        except BaseException as error:
            ending.append(error)
        done.set()

    worker = thread_in_context(serve, "qubolab-solve")
    try:
        worker.start()
    except BaseException:
        run.interrupt()
        raise
    interrupted = False
    while not done.is_set():
        try:
            while not done.wait(0.1):
                pass
        except BaseException as error:
            run.interrupt()
            previous, _last_interrupt = _last_interrupt, time.monotonic()
            repeated = interrupted or _last_interrupt - previous < _REPEAT_SECONDS
            if repeated or not isinstance(error, KeyboardInterrupt):
                done.wait(0.5)
                raise
            interrupted = True
    worker.join()
    if isinstance(ending[0], BaseException):
        raise ending[0]
    return ending[0], interrupted


def _result(name: str, solver: Solver, settings: Any, run: Run) -> Result:
    problem = run.problem
    with run.clock.following_this_thread(), run.resources:
        outcome = _outcome(solver, settings, run)
        # The gate alone knows what was sent, so no solver or wrapper can hide it.
        if run.gate.is_live:
            outcome.hardware = "live"
            account = run.gate.stats()
            outcome.stats = account | outcome.stats | {"access_seconds": account["access_seconds"]}
        spins, energies = ranked_states(outcome, run)
        lowest = float(energies.min(initial=math.inf))
        optimal = outcome.optimal and lowest < math.inf
        if optimal:
            run.prove(lowest)
        seconds = run.clock.seconds()
    proven = "optimal" if optimal else "infeasible" if run.bound == math.inf else None
    return Result(
        labels=problem.labels,
        vartype=problem.vartype,
        sense=problem.sense,
        samples=to_values(problem, spins),
        energies=energies,
        lower_bound=min(run.bound, lowest) if run.bound > -math.inf else None,
        optimal=optimal,
        stop_reason=proven or run.reason or outcome.reason,
        seconds=seconds,
        compile_seconds=run.clock.paused_seconds,
        solver=f"{name} ({outcome.hardware})" if outcome.hardware else name,
        seed=run.seed,
        threads=run.threads,
        options=plain_data(vars(settings)),
        stats=outcome.stats | ({"hardware": outcome.hardware} if outcome.hardware else {}),
        _trace=run.trace,
    )


def _outcome(solver: Solver, settings: Any, run: Run) -> Outcome:
    from qubolab.solvers.blas import serial_blas

    # Threaded BLAS waits for its slowest thread, which on a busy machine can take seconds.
    is_ours = solver.kind not in ("sampler", "function")
    has_long_steps = run.problem._num_terms() >= _TERMS_FOR_A_RESERVE
    if is_ours and solver.kind != "quantum" and run.timed and has_long_steps:
        run.keep_time_in_reserve()
    try:
        with checkpoints_for(run.stopped), serial_blas() if is_ours else nullcontext():
            return dispatch(solver, run.problem, settings, run)
    except OutOfTime:
        # The reason is for a child run that gave up by itself, leaving this one with none.
        stand_in = _STAND_INS.get(solver.kind)
        return Outcome(stats={"cut_short": True}, reason="time_limit", hardware=stand_in)
    except JobCancelled:
        run.stop_for_cancelled_job()
        return Outcome(hardware="live")


def dispatch(solver: Solver, problem: Any, settings: Any, run: Run) -> Outcome:
    if not problem.num_variables:
        run.prove(run.energies(nothing := np.zeros((1, 0), np.int8))[0])
        return Outcome(nothing, optimal=True)
    if isinstance(problem, ConstrainedProblem):
        if solver.solve_constrained is not None:
            return solver.solve_constrained(problem, settings, run)
        return solve_with_penalties(solver, problem, settings, run)
    if isinstance(problem, Polynomial):
        if solver.solve_polynomial is not None:
            return solver.solve_polynomial(problem, settings, run)
        return solve_polynomial(solver, problem, settings, run)
    return solver.solve(problem, settings, run)


def ranked_states(outcome: Outcome, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The solver's feasible states, best first, with recomputed energies and the best state
    among them."""
    from qubolab.solvers.heuristic.first_state import greedy_spins

    size = run.problem.num_variables
    spins = np.zeros((0, size), np.int8) if outcome.spins is None else outcome.spins
    # A state that was paid for is never dropped.
    energies = run.energies(spins) if run.gate.is_live else _energies_in_time(spins, run)
    spins = spins[: len(energies)]
    if len(spins):
        run.offer(spins, energies)
    elif run.best_spins is None and (outcome.stats.get("cut_short") or not outcome.hardware):
        spare = greedy_spins(run.problem) if run.spare_spins is None else run.spare_spins
        outcome.stats["greedy_state"] = run.offer(spare)
    if run.best_spins is not None and run.best_energy < energies.min(initial=math.inf):
        spins = np.vstack([run.best_spins, spins])
        energies = np.append(run.best_energy, energies)
    order = np.argsort(energies, kind="stable")[: np.isfinite(energies).sum()]
    return spins[order], energies[order]


def _energies_in_time(spins: np.ndarray, run: Run) -> np.ndarray:
    """Of as many of the first states as there is time for; every few take a whole pass."""
    from qubolab.model.energy import GROUP

    terms = run.problem._num_terms()
    if not run.timed or terms < LARGE:
        return run.energies(spins)
    step = 1 if isinstance(run.problem, ConstrainedProblem) else GROUP
    parts = [np.zeros(0)]
    for first in range(0, len(spins), step):
        if run.is_overdue() and (first or run.best_spins is not None):
            break
        parts.append(run.energies(spins[first : first + step]))
    return np.concatenate(parts)


def _record(problem: Problem, controls: Controls, result: Result) -> dict[str, Any]:
    return {
        "problem": problem.name or repr(problem),
        "solver": result.solver,
        "options": result.options,
        **dataclasses.asdict(controls),
        "seed": result.seed,
        "threads": result.threads,
        "energy": result.energy,
        "seconds": result.seconds,
        "stop_reason": result.stop_reason,
    }

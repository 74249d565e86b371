"""Someone else's dimod sampler, or a plain function, in the place of a solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qubolab.model.base import state_array
from qubolab.model.options import unknown
from qubolab.model.problem import Problem
from qubolab.model.watch import require_consent_to_spend
from qubolab.solvers.heuristic.pool import Pool
from qubolab.solvers.registry import Solver
from qubolab.solvers.run import Outcome, Run


@dataclass(frozen=True)
class Options:
    parameters: dict[str, Any] = field(default_factory=dict)


def layers(sampler: Any) -> list[Any]:
    """A sampler and all that it is composed of."""
    return [
        sampler,
        *(layer for child in getattr(sampler, "children", ()) for layer in layers(child)),
    ]


def is_remote(sampler: Any) -> bool:
    """Whether a call goes to D-Wave's cloud service, and so costs money."""
    return any(
        type(getattr(layer, "client", None)).__module__.startswith("dwave.cloud")
        for layer in layers(sampler)
    )


def is_foreign(solver: Any) -> bool:
    return not isinstance(solver, str | type) and (hasattr(solver, "sample") or callable(solver))


def as_solver(sampler: Any, parameters: dict[str, Any]) -> tuple[Solver, Options]:
    """From a dimod sampler, or a function of (problem, rng) that returns a state or several."""
    if not hasattr(sampler, "sample"):
        return Solver(partial(_call, sampler), Options, "function", "", ""), Options(parameters)
    accepted = getattr(sampler, "parameters", None)
    for name in parameters:
        if accepted and name not in accepted:
            raise TypeError(unknown(f"parameter of {type(sampler).__name__}", name, accepted))
    solver = Solver(partial(_sample, sampler), Options, kind="sampler", summary="", reference="")
    return solver, Options(parameters)


def sample_spins(problem: Problem, samples: Any) -> np.ndarray:
    """The states of a sample set, each as often as it occurred."""
    import dimod

    if not len(samples):
        raise ValueError("The sampler returned no samples")
    if samples.vartype is not dimod.as_vartype(problem.vartype):
        samples = samples.change_vartype(problem.vartype, inplace=False)
    if missing := [label for label in problem.labels if label not in samples.variables]:
        raise ValueError(f"The sampler returned no value for the variable {missing[0]!r}")
    columns = [samples.variables.index(label) for label in problem.labels]
    values = state_array(problem, samples.record.sample[:, columns], "The sampler's state")
    return np.repeat(
        np.where(values > 0, 1, -1).astype(np.int8), samples.record.num_occurrences, axis=0
    )


def _sample(sampler: Any, problem: Problem, options: Options, run: Run) -> Outcome:
    """Under a time limit a local sampler is called again and again, unless it takes the limit."""
    bqm, accepted, remote = (
        problem.to_bqm(),
        getattr(sampler, "parameters", None) or {},
        is_remote(sampler),
    )
    if remote:
        require_consent_to_spend(
            run.watcher, f"{type(sampler).__name__} uses paid time on D-Wave's service."
        )

    def draw(call: int) -> np.ndarray:
        offered = {
            "seed": int(run.rng(call).integers(2**31 - 1)),
            "interrupt_function": run.stopped,
        }
        if run.timed:
            offered["time_limit"] = max(run.remaining(), 0)
        given = {name: value for name, value in offered.items() if name in accepted}
        return sample_spins(problem, sampler.sample(bqm, **given | options.parameters))

    return _repeat(draw, run, once=remote or "time_limit" in accepted)


def _call(function: Any, problem: Problem, options: Options, run: Run) -> Outcome:
    def draw(call: int) -> np.ndarray:
        states = state_array(
            problem, function(problem, run.rng(call), **options.parameters), "The function's state"
        )
        return np.where(states > 0, 1, -1).astype(np.int8)

    return _repeat(draw, run, once=False)


def _repeat(draw: Callable[[int], np.ndarray], run: Run, once: bool) -> Outcome:
    pool, calls = None, 0
    while not (calls and run.stopped()):
        spins, calls = draw(calls), calls + 1
        run.offer(spins, energies := run.energies(spins))
        if once or not run.timed:
            return Outcome(spins, {"calls": 1})
        pool = pool or Pool(len(spins))
        pool.add(spins, energies)
    return Outcome(pool.spins() if pool else None, {"calls": calls})

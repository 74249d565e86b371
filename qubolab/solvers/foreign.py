"""Someone else's dimod sampler in the place of a solver."""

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


def as_solver(sampler: Any, parameters: dict[str, Any]) -> tuple[Solver, Options]:
    accepted = getattr(sampler, "parameters", None)
    for name in parameters if accepted else ():
        if name not in accepted:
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
    pool, calls = None, 0
    while not (calls and run.stopped()):
        offered = {
            "seed": int(run.rng(calls).integers(2**31 - 1)),
            "interrupt_function": run.stopped,
        }
        if run.timed:
            offered["time_limit"] = max(run.remaining(), 0)
        given = {name: value for name, value in offered.items() if name in accepted}
        spins = sample_spins(problem, sampler.sample(bqm, **given | options.parameters))
        calls, energies = calls + 1, run.energies(spins)
        run.offer(spins, energies)
        if remote or not run.timed or "time_limit" in given:
            return Outcome(spins, {"calls": 1})
        pool = pool or Pool(len(spins))
        pool.add(spins, energies)
    return Outcome(pool.spins() if pool else None, {"calls": calls})

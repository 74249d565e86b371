"""Simulated annealing."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from qubolab.model.options import option
from qubolab.model.base import state_array
from qubolab.model.problem import Problem
from qubolab.solvers.heuristic import cooling
from qubolab.solvers.heuristic.recombine import fold
from qubolab.solvers.registry import Solver
from qubolab.solvers.run import Outcome, Run, to_spins
from qubolab.solvers.spins import SpinModel

DEFAULT_SWEEPS = 1000
_POWERS = {"geometric": 0.0, "linear_beta": -1.0, "linear_temperature": 1.0}


@dataclass(frozen=True)
class Options:
    sweeps: int | None = option(
        None, "Sweeps of each replica. None is 1000, or all that fit in a time limit.", low=1
    )
    replicas: int | None = option(
        None,
        "Independent anneals, each returning a state. None is 128 (16 if dense), "
        "or a batch for each thread when a time limit sets the sweeps.",
        low=1,
        high=10**7,
    )
    beta_start: float | None = option(
        None, "Inverse temperature at the start. None derives it from the problem.", low=0
    )
    beta_end: float | None = option(
        None, "Inverse temperature at the end. None derives it from the problem.", low=0
    )
    schedule: Literal["geometric", "linear_beta", "linear_temperature"] = option(
        "linear_temperature", "How the temperature moves between the two ends."
    )
    quench: bool = option(True, "Finish with a descent to a local minimum.")
    recombine: bool = option(False, "Replace the best replica by a recombination of them all.")
    initial_states: Any = option(None, "A state or several to start from, used in rotation.")


class _Annealed(NamedTuple):
    spins: np.ndarray
    energies: np.ndarray
    sweeps: int


class _Annealer:
    def __init__(self, problem: Problem, options: Options, run: Run) -> None:
        self.options, self.run = options, run
        self.starts = None
        if options.initial_states is not None:
            given = state_array(problem, options.initial_states, "initial_states")
            self.starts = to_spins(problem, given)
        self.model = SpinModel(problem)
        self.engine = cooling.choose_engine(self.model)
        self.schedule = self._schedule()
        self.by_clock = options.sweeps is None and run.timed and self.model.edges > 0
        width = self.engine.width
        usual = width * run.threads if self.by_clock else 16 if self.model.is_dense else 128
        given_count = 0 if self.starts is None else len(self.starts)
        self.replicas = options.replicas or max(usual, given_count)
        self.firsts = range(0, self.replicas, width)
        self.updates = 0

    def _schedule(self) -> cooling.Schedule:
        betas = self.options.beta_start, self.options.beta_end
        hot, cold = (
            None if beta is None else 1 / min(max(beta * self.model.unit, 1e-29), 1e29)
            for beta in betas
        )
        if hot is None or cold is None:
            # A run of its own keeps the probe's states out of the samples.
            probe = self.run.child(self.run.problem)
            derived = cooling.derive_schedule(cooling.excitations(self.engine, probe))
            hot = max(derived.hot, cold or 0) if hot is None else hot
            cold = min(derived.cold, hot) if cold is None else cold
        return cooling.Schedule(hot, cold, _POWERS[self.options.schedule])

    def anneal_all(self, attempt: int, sweeps: int = 0, seconds: float = 0) -> _Annealed:
        run, engine = self.run, self.engine
        share = seconds / math.ceil(len(self.firsts) / run.threads)
        swept = 0

        def advance(steps: int) -> None:
            nonlocal swept
            swept += steps
            run.progress(swept / (sweeps * len(self.firsts)))

        def anneal(first: int) -> _Annealed | None:
            if first and run.stopped():
                return None
            count, starts = min(engine.width, self.replicas - first), self.starts
            if starts is not None:
                starts = starts[np.arange(first, first + count) % len(starts)]
            batch = engine.batch(run.rng(attempt, first), count, starts)
            if sweeps:
                done = cooling.cool(engine, batch, self.schedule, sweeps, run, advance)
            else:
                done = cooling.cool_for(engine, batch, self.schedule, share, run)
            if self.options.quench:
                cooling.quench(batch, run)
            found = _Annealed(batch.spins(), batch.energies(), done)
            run.offer(found.spins, found.energies)
            return found

        parts = [part for part in run.map(anneal, self.firsts) if part is not None]
        self.updates += self.model.size * sum(len(part.spins) * part.sweeps for part in parts)
        spins = np.concatenate([part.spins for part in parts])
        energies = np.concatenate([part.energies for part in parts])
        if self.options.recombine:
            best = energies.argmin()
            spins[[best]], energies[[best]] = fold(self.model, spins, energies, run)
            run.offer(spins[best], energies[best])
        return _Annealed(spins, energies, min(part.sweeps for part in parts))

    def fill_the_time(self) -> _Annealed:
        """Anneals that grow fourfold, so that a target is met early; the last gets most time."""
        run = self.run
        longer = max(0, math.floor(math.log(max(run.remaining(), 1e-3) / 2e-3, 4)))
        seconds, overhead = run.remaining() * 0.75 / 4**longer, 0.0
        for attempt in itertools.count():
            started, is_last = run.clock.seconds(), 2.5 * seconds + overhead > run.remaining()
            if is_last:
                seconds = max(run.remaining() - overhead, run.remaining() / 2)
            found = self.anneal_all(attempt, seconds=seconds)
            if is_last or run.stopped():
                break
            spent = max(run.clock.seconds() - started - seconds, 0)
            seconds, overhead = 4 * seconds, min(spent, overhead) if attempt else spent
        run.stop("time_limit")
        if run.best_spins is not None and run.best_energy < found.energies.min():
            found.spins[found.energies.argmax()] = run.best_spins
        return found


def solve(problem: Problem, options: Options, run: Run) -> Outcome:
    annealer = _Annealer(problem, options, run)
    if annealer.by_clock:
        found = annealer.fill_the_time()
    else:
        found = annealer.anneal_all(0, sweeps=options.sweeps or DEFAULT_SWEEPS)
    stats = {
        "sweeps": found.sweeps,
        "replicas": len(found.spins),
        "spin_updates": annealer.updates,
        "beta_start": 1 / (annealer.schedule.hot * annealer.model.unit),
        "beta_end": 1 / (annealer.schedule.cold * annealer.model.unit),
        "path": annealer.engine.path,
    }
    return Outcome(found.spins, stats)


SOLVER = Solver(
    solve,
    Options,
    kind="heuristic",
    summary="Simulated annealing, with replicas in vector lanes.",
    reference="Kirkpatrick, Gelatt and Vecchi, Optimization by Simulated Annealing (1983)",
)

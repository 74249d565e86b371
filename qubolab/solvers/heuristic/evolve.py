"""Annealing, reheating and recombination until the time is up: the search behind `auto`.

Each thread raises one lineage after another. A lineage starts from a fresh anneal of a batch,
recombined into one state. That state is reheated and cooled again in every replica, and takes from
them whatever pieces came out lower. It then joins the archive of lineages, all of which are
recombined with the best state so far; and that is reheated in turn. Lineages get longer, so that
good states come early and better ones late.
"""

import threading
from collections import Counter
from typing import Any

import numpy as np

from qubolab.solvers.heuristic import cooling
from qubolab.solvers.heuristic.breed import Breeder, State
from qubolab.solvers.heuristic.pool import Pool
from qubolab.solvers.run import Run
from qubolab.solvers.spins import SpinModel

# Reheats go to the temperatures at which these shares of uphill flips are accepted.
REHEAT_ACCEPTANCES = (0.12, 0.09, 0.06)
FIRST_SWEEPS = 300
GROWTH = 2.0
LONGEST_SHARE = 0.04
REHEAT_SHARE = 0.5
LINEAGE_REHEATS = 1
BEST_REHEATS = 2
ARCHIVE = 12


class Evolution:
    def __init__(self, breeder: Breeder, pool: Pool) -> None:
        self.breeder, self.run, self.pool = breeder, breeder.run, pool
        self.reheats = [
            breeder.schedule._replace(hot=cooling.temperature_for(breeder.costs, share))
            for share in REHEAT_ACCEPTANCES
        ]
        self.rounds: Counter[str] = Counter()
        self._archive: list[State] = []
        self._best: State | None = None
        self._lock = threading.Lock()
        self._overhead = 0.0

    def search(self) -> None:
        self.run.map(self._raise_lineages, range(self.run.threads))

    def _raise_lineages(self, worker: int) -> None:
        run, rng, engine = self.run, self.run.rng(worker), self.breeder.engine
        sweep_seconds = engine.width * (engine.model.size + 16) / engine.updates_per_second
        longest = LONGEST_SHARE * run.remaining()
        seconds = min(max(FIRST_SWEEPS * sweep_seconds, 5e-4), longest)
        while not run.stopped():
            if self._best is None or run.remaining() > 2 * seconds:
                lineage = self._round(None, seconds, rng)
                if self._best is None:
                    self._merge(lineage)
                for _ in range(LINEAGE_REHEATS):
                    lineage = self._round(lineage, REHEAT_SHARE * seconds, rng)
                self._merge(self._with_archive(lineage, seconds, rng))
            for _ in range(BEST_REHEATS):
                self._merge(self._round(self._best, REHEAT_SHARE * seconds, rng))
            seconds = min(GROWTH * seconds, longest)

    def _round(self, start: State | None, seconds: float, rng: np.random.Generator) -> State:
        run, breeder = self.run, self.breeder
        began = run.clock.seconds()
        seconds = min(seconds, run.remaining() - self._overhead)
        if start is not None and (seconds <= 0 or run.stopped()):
            run.stop("time_limit")
            return start
        schedule = (
            breeder.schedule if start is None else self.reheats[rng.integers(len(self.reheats))]
        )
        spins, energies = breeder.cool(start, schedule, seconds, rng)
        self._overhead = max(run.clock.seconds() - began - max(seconds, 0), 0)
        self.pool.add(spins, energies)
        if start is not None:
            spins[energies.argmax()], energies[energies.argmax()] = start
        found = breeder.combine(spins, energies, seconds, rng)
        self._report(found)
        with self._lock:
            self.rounds["anneals" if start is None else "reheats"] += 1
        return found

    def _with_archive(self, lineage: State, seconds: float, rng: np.random.Generator) -> State:
        with self._lock:
            self._archive = [*self._archive[1 - ARCHIVE :], lineage]
            parents = [*self._archive, self._best or lineage]
        spins, energies = map(np.array, zip(*parents, strict=True))
        return self.breeder.combine(spins, energies, 2 * seconds, rng, len(parents))

    def _merge(self, state: State) -> None:
        with self._lock:
            best = self._best = (
                state if self._best is None else self.breeder.cross(self._best, state)
            )
        self._report(best)

    def _report(self, state: State) -> None:
        self.run.offer(*state)
        self.pool.add(*state)


def evolve(run: Run, pool: Pool | None = None) -> dict[str, Any]:
    """Search the run's problem until the run stops; return statistics."""
    breeder = Breeder(SpinModel(run.problem), run)
    evolution = Evolution(breeder, pool or Pool(1))
    evolution.search()
    return {**evolution.rounds, "spin_updates": breeder.updates, "path": breeder.engine.path}

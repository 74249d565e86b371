"""Choosing an engine and temperatures for a problem, and cooling a batch of replicas."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qubolab.solvers.heuristic.lanes import LaneBatch, LaneEngine
from qubolab.solvers.heuristic.rows import RowBatch, RowEngine
from qubolab.solvers.run import SLICE_SECONDS, Pace, Run
from qubolab.solvers.spins import SpinModel

Engine = LaneEngine | RowEngine
Batch = LaneBatch | RowBatch

# The share of uphill flips out of a local minimum that is accepted at either end of an anneal.
HOT_ACCEPTANCE = 0.15
COLD_ACCEPTANCE = 0.0005
# Rounding can make a descent on real weights go round in circles.
_DESCENT_SWEEPS = 200


def choose_engine(model: SpinModel) -> Engine:
    return RowEngine(model) if model.is_dense else LaneEngine(model)


class Schedule(NamedTuple):
    """Temperatures in the model's units. They are evenly spaced once raised to `power`."""

    hot: float
    cold: float
    power: float = 1.0

    def at(self, progress: np.ndarray) -> np.ndarray:
        if self.power == 0:
            return self.hot * (self.cold / self.hot) ** progress
        start, end = self.hot**self.power, self.cold**self.power
        return (start * (1 - progress) + end * progress) ** (1 / self.power)


def excitations(engine: Engine, run: Run) -> np.ndarray:
    """A sample of the costs of uphill flips out of local minima, which are offered to the run."""
    size, rng = engine.model.size, run.rng(2**30)
    batch = engine.batch(rng, min(engine.width, max(1, 4096 // size)))
    quench(batch, run, most=12)
    run.offer(batch.spins(), batch.energies())
    positions = np.arange(size) if size <= 4096 else rng.integers(size, size=4096)
    costs = batch.flip_costs(positions).ravel()
    # Ties in real arithmetic come out as tiny costs.
    noise = 0 if engine.model.integral else 8 * np.finfo(engine.model.field_type).eps
    costs = costs[costs > noise * engine.model.reach]
    return costs if len(costs) else np.ones(1)


def temperature_for(costs: np.ndarray, acceptance: float) -> float:
    """The temperature at which this share of flips with these costs is accepted."""
    low, high = (math.log(cost / -math.log(acceptance)) for cost in (costs.min(), costs.max()))
    while high - low > 0.01:
        middle = (low + high) / 2
        too_hot = np.exp(-np.minimum(costs / math.exp(middle), 50)).mean() > acceptance
        low, high = (low, middle) if too_hot else (middle, high)
    return math.exp(high)


def derive_schedule(costs: np.ndarray) -> Schedule:
    return Schedule(temperature_for(costs, HOT_ACCEPTANCE), temperature_for(costs, COLD_ACCEPTANCE))


def quench(batch: Batch, run: Run, most: int = _DESCENT_SWEEPS) -> None:
    """Descend to local minima. A stopped run gets a moment for it, since hot states are useless."""
    grace = math.inf
    for _ in range(most):
        if not batch.descend() or run.clock.seconds() > grace:
            return
        if grace == math.inf and run.stopped():
            grace = run.clock.seconds() + 2 * SLICE_SECONDS


def first_pace(engine: Engine, batch: Batch, run: Run, seconds: float = 5e-4) -> Pace:
    replicas = engine.width if isinstance(engine, LaneEngine) else batch.count
    return Pace(run, seconds * engine.updates_per_second / (replicas * (engine.model.size + 16)))


def cool(
    engine: Engine,
    batch: Batch,
    schedule: Schedule,
    sweeps: int,
    run: Run,
    advance: Callable[[int], None] | None = None,
) -> int:
    """Sweep through the schedule; return the sweeps done, which are fewer if the run stops."""
    done, pace = 0, first_pace(engine, batch, run, 2e-3)

    def sweep(steps: int) -> None:
        batch.sweep(schedule.at(np.arange(done + 1, done + steps + 1) / sweeps))

    while done < sweeps and not run.stopped():
        steps, _ = pace.call(sweep, sweeps - done)
        done += steps
        if advance is not None:
            advance(steps)
    return done


def cool_for(engine: Engine, batch: Batch, schedule: Schedule, seconds: float, run: Run) -> int:
    """Follow the schedule by the clock, however fast the sweeps go; return how many there were."""
    started, done, pace = run.clock.seconds(), 0, first_pace(engine, batch, run, seconds / 50)
    pace.steps = min(pace.steps, 16)

    def sweep(steps: int) -> None:
        times = spent + np.arange(1, steps + 1) * pace.seconds_per_step
        batch.sweep(schedule.at(np.minimum(times / seconds, 1)))

    while (spent := run.clock.seconds() - started) < seconds and not run.stopped():
        ahead = min(seconds - spent, max(seconds / 8, 5e-4))
        done += pace.call(sweep, ahead / pace.seconds_per_step if done else math.inf)[0]
    return done

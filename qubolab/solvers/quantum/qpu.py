"""A D-Wave QPU, or any structured sampler in its place."""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from qubolab.model.options import build, option
from qubolab.model.problem import Problem
from qubolab.model.watch import require_consent_to_spend
from qubolab.solvers.papers import TASSEFF
from qubolab.solvers.quantum.device import DEFAULT_ANNEAL_US, Device, open_sampler
from qubolab.solvers.quantum.embedding import find_chains
from qubolab.solvers.quantum.schedule import Schedule
from qubolab.solvers.registry import Solver
from qubolab.solvers.run import Outcome, Run

SAMPLER_HELP = "A structured sampler, or 'emulator'. None is the QPU of your Ocean configuration."
BUDGET_HELP = (
    "The most seconds of QPU access to pay for. None is 5 on real hardware, and no limit otherwise."
)
DEFAULT_BUDGET = 5.0
_TIMES = ("programming", "sampling", "access")


@dataclass(frozen=True)
class Options:
    sampler: str | Any = option(None, SAMPLER_HELP)
    reads: int = option(100, "Anneals, each returning a state.", 1, 10**8)
    anneal_time_us: float | None = option(
        None, "The length of an anneal. None is the solver's default.", low=0
    )
    schedule: Any = option(
        None, "A Schedule with pauses or a quench, or D-Wave's list of (microseconds, s)."
    )
    embedding: str | Any = option(
        "auto", "'auto', 'native', 'minor', 'clique', or a dict of chains."
    )
    chain_strength: float | None = option(
        None,
        "The coupling within a chain, in the Ising form's units. "
        "None is uniform torque compensation.",
        low=0,
    )
    reads_per_gauge: int = option(
        100, "Reads between random spin-reversal transforms; each gauge is a job.", low=1
    )
    budget: float | None = option(None, BUDGET_HELP, low=0)


class Submission:
    """A problem embedded on a device, and the jobs that its reads divide into."""

    def __init__(
        self, problem: Problem, device: Device, options: Options, seed: int, timeout: float
    ) -> None:
        import dimod
        from dwave.embedding import EmbeddedStructure

        self.device, self.options = device, options
        self.timing = self._timing()
        self.chains, self.method = find_chains(problem, device, options.embedding, seed, timeout)
        self.lengths = np.array([len(self.chains[label]) for label in problem.labels])
        self.qubits = [qubit for label in problem.labels for qubit in self.chains[label]]
        logical = problem.to_bqm().change_vartype(dimod.SPIN, inplace=False)
        if self.lengths.max() == 1:
            physical, self.strength = (
                logical.relabel_variables(
                    {label: chain[0] for label, chain in self.chains.items()}, inplace=False
                ),
                None,
            )
        else:
            structure = EmbeddedStructure(device.graph.subgraph(self.qubits).edges, self.chains)
            # Without couplings, a chain only has to outweigh its field.
            usual = (
                None if logical.num_interactions else max(map(abs, logical.linear.values())) or 1.0
            )
            physical = structure.embed_bqm(
                logical, usual if options.chain_strength is None else options.chain_strength
            )
            self.strength = float(structure.chain_strength)
        self.fields, (*ends, self.couplings), _ = physical.to_numpy_vectors(
            variable_order=self.qubits
        )
        self.ends = np.stack(ends, axis=1)
        most = device.most_reads(len(self.qubits), self.anneal_time, options.reads_per_gauge)
        self.jobs = [most] * (options.reads // most) + [options.reads % most] * (
            options.reads % most > 0
        )
        self.estimate = sum(
            count * self.seconds_for(reads) for reads, count in Counter(self.jobs).items()
        )

    def _timing(self) -> dict[str, Any]:
        options, device = self.options, self.device
        self.anneal_time = (
            device.properties.get("default_annealing_time", DEFAULT_ANNEAL_US)
            if options.anneal_time_us is None
            else options.anneal_time_us
        )
        points: list[list[float]] = [[0, 0], [self.anneal_time, 1]]
        if options.schedule is None:
            timing = {} if options.anneal_time_us is None else {"annealing_time": self.anneal_time}
        elif isinstance(options.schedule, Schedule):
            timing = {"anneal_schedule": (points := options.schedule.points(self.anneal_time))}
        elif options.anneal_time_us is not None or np.ndim(options.schedule) != 2:
            raise ValueError(
                "schedule must be a Schedule, or a list of (microseconds, s) without anneal_time_us"
            )
        else:
            timing = {"anneal_schedule": (points := np.array(options.schedule, float).tolist())}
        device.check_timing(points)
        self.anneal_time = points[-1][0]
        for name in timing:
            if not device.accepts(name):
                raise ValueError(f"{type(device.sampler).__name__} has no parameter {name}")
        return timing

    def seconds_for(self, reads: int) -> float:
        return self.device.access_us(len(self.qubits), reads, self.anneal_time) / 1e6

    def submit(
        self, reads: int, rng: np.random.Generator, run: Run
    ) -> tuple[np.ndarray, dict[str, float]] | None:
        """One job in a new gauge: its qubits' spins and its timing, or None if it was abandoned."""
        import dimod

        # Whole chains are flipped, so that they stay ferromagnetic and can use the extended range.
        gauge = np.repeat(rng.choice(np.array([-1, 1], np.int8), len(self.lengths)), self.lengths)
        fields, couplings = self.fields * gauge, self.couplings * gauge[self.ends].prod(axis=1)
        # Scaling for both signs gives every gauge the same scale, unless a qubit's sum binds.
        is_logical = (
            np.diff(np.repeat(np.arange(len(self.lengths)), self.lengths)[self.ends], axis=1)[:, 0]
            != 0
        )
        mirrored = (
            self.device.overshoot(-fields, self.ends[:0], np.zeros(0)),
            np.abs(couplings[is_logical]).max(initial=0)
            / self.device.properties.get("j_range", (-1, 1))[1],
        )
        divisor = (
            max(self.device.overshoot(fields, self.ends, couplings), *mirrored) * (1 + 1e-12) or 1.0
        )
        bqm = dimod.BQM.from_numpy_vectors(
            fields / divisor,
            (*self.ends.T, couplings / divisor),
            0,
            "SPIN",
            variable_order=self.qubits,
        )
        wishes = {
            "num_reads": reads,
            "auto_scale": False,
            "seed": int(rng.integers(2**31)),
            "threads": run.threads,
        }
        samples = self.device.sampler.sample(
            bqm,
            **{name: value for name, value in wishes.items() if self.device.accepts(name)},
            **self.timing,
        )
        while self.device.hardware == "live" and not samples.done():
            if run.stopped() and run.reason in ("cancelled", "interrupted"):
                return None
            time.sleep(0.01)
        columns = [samples.variables.index(qubit) for qubit in self.qubits]
        spins = np.repeat(
            samples.record.sample[:, columns].astype(np.int8),
            samples.record.num_occurrences,
            axis=0,
        )
        return spins * gauge, samples.info.get("timing", {})

    def vote(self, physical: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each chain's majority, with ties broken at random, and whether the chain was broken."""
        sums = np.add.reduceat(
            physical, np.cumsum(self.lengths) - self.lengths, axis=1, dtype=np.int32
        )
        return np.where(2 * sums + rng.choice([-1, 1], sums.shape) > 0, 1, -1).astype(
            np.int8
        ), np.abs(sums) < self.lengths


def budget_for(device: Device, given: float | None) -> float:
    return given if given is not None else DEFAULT_BUDGET if device.hardware == "live" else np.inf


def announce(message: str, device: Device, run: Run) -> None:
    """Before any money is spent."""
    if device.hardware == "live":
        require_consent_to_spend(run.watcher, message)
        if run.watcher is None:
            print(message, file=sys.stderr, flush=True)
        else:
            run.watcher.report(message)


def sample_on(
    device: Device, problem: Problem, options: Options, run: Run, announced: bool = False
) -> Outcome:
    started, budget = run.clock.seconds(), budget_for(device, options.budget)
    plan = Submission(problem, device, options, run.seed, min(max(run.remaining(), 3), 60))
    times = dict.fromkeys([*_TIMES, "wall"], 0.0) | {"embedding": run.clock.seconds() - started}
    cost = (
        f"{options.reads:,} reads in {len(plan.jobs)} jobs will take about "
        f"{plan.estimate:.3g} s of QPU time."
    )
    if plan.estimate > budget:
        raise OverBudget(
            f"{cost} The budget is {budget:.3g} s, so nothing was submitted; "
            "raise budget= or lower reads=."
        )
    if not announced:
        announce(cost, device, run)
    states: list[np.ndarray] = []
    breaks, failure = [], {}
    for job, reads in enumerate(plan.jobs):
        if run.stopped() and (job or run.reason in ("cancelled", "interrupted")):
            break
        if times["access"] + plan.seconds_for(reads) > budget * (1 + 1e-9):
            run.stop("budget")
            break
        rng, started = run.rng(job), run.clock.seconds()
        try:
            answer = plan.submit(reads, rng, run)
        except Exception as error:
            message = f"QPU job {job + 1} of {len(plan.jobs)} failed. {device.explain(error)}"
            if not states:
                raise RuntimeError(message) from None
            warnings.warn(f"{message} The result holds the jobs before it.", stacklevel=1)
            failure = {"error": message}
            run.stop("error")
            break
        if answer is not None:
            times["wall"] += run.clock.seconds() - started
            for name in _TIMES:
                times[name] += answer[1].get(f"qpu_{name}_time", 0) / 1e6
            spins, broken = plan.vote(answer[0], rng)
            states.append(spins)
            breaks.append(broken)
            run.offer(spins)
            run.progress((job + 1) / len(plan.jobs))
    broken = np.concatenate(breaks) if breaks else np.zeros((1, 1))
    stats = {f"{name}_seconds": value for name, value in times.items()} | {
        "estimated_access_seconds": plan.estimate,
        "jobs": len(states),
        "reads": sum(map(len, states)),
        "anneal_time_us": plan.anneal_time,
        "device": device.properties.get("chip_id", type(device.sampler).__name__),
        "embedding": plan.method,
        "qubits": len(plan.qubits),
        "longest_chain": int(plan.lengths.max()),
        "chain_strength": plan.strength,
        "chain_break_fraction": float(broken.mean()),
        "reads_with_breaks": float(broken.any(axis=1).mean()),
    }
    return Outcome(
        np.concatenate(states) if states else None, stats | failure, hardware=device.hardware
    )


class OverBudget(ValueError):
    """The jobs would cost more QPU time than was allowed."""


def estimate(problem: Problem, **options: Any) -> dict[str, Any]:
    """What `solve(problem, "qpu", **options)` would submit, without submitting it."""
    settings = build(Options, options, "qpu")
    plan = Submission(problem, Device(open_sampler(settings.sampler)), settings, 0, 60)
    return {
        "hardware": plan.device.hardware,
        "access_seconds": plan.estimate,
        "jobs": len(plan.jobs),
        "qubits": len(plan.qubits),
    }


def solve(problem: Problem, options: Options, run: Run) -> Outcome:
    with run.clock.paused():
        import dwave.embedding
        import dwave.graphs  # noqa: F401
    return sample_on(Device(open_sampler(options.sampler)), problem, options, run)


SOLVER = Solver(
    solve,
    Options,
    kind="quantum",
    summary="A D-Wave QPU through Ocean, or any structured sampler in its place.",
    reference=f"{TASSEFF}, section 3",
)

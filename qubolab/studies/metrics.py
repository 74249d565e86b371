"""Measures of solver runs. docs/studies.md defines each. A run that never gets there takes inf."""

import math
from typing import Any

import numpy as np
import pandas as pd


def gap(energy: Any, reference: Any) -> Any:
    """100 (energy - reference) / |reference|. Against a reference of zero, the divisor is 1."""
    return 100 * (energy - reference) / (np.abs(reference) + (reference == 0))


def reached(energy: Any, target: Any) -> Any:
    """Whether an energy is at or below a target, give or take rounding."""
    return energy <= target + 1e-12 * np.abs(target)


def time_to_target(trace: Any, target: float) -> float:
    """When a run's trace first reached the target."""
    seconds, energies = np.asarray(trace, float).reshape(-1, 3).T[:2]
    return float(seconds[reached(energies, target)].min(initial=math.inf))


def time_to_match(seconds: Any, energies: Any, target: float) -> float:
    """Tasseff et al.'s measure, over separate runs of growing length: the first time at which the
    target is met, interpolated linearly from the run before if it is overshot."""
    order = np.argsort(np.asarray(seconds))
    times, values = np.asarray(seconds, float)[order], np.asarray(energies, float)[order]
    hits = np.flatnonzero(reached(values, target))
    if not len(hits):
        return math.inf
    first = hits[0]
    if first == 0:
        return float(times[0])
    return float(np.interp(target, values[[first, first - 1]], times[[first, first - 1]]))


def references(runs: pd.DataFrame) -> pd.Series:
    """For each run, the lowest energy known for its instance: published, planted, or in the
    table."""
    lowest = runs.groupby("instance")["energy"].transform("min")
    return np.fmin(lowest, runs["best_known_energy"]) if "best_known_energy" in runs else lowest


def gap_curves(
    runs: pd.DataFrame, reference: Any = None, by: str = "solver", points: int = 20
) -> pd.DataFrame:
    """The mean gap of the best state so far against time, with its quartiles over the runs.

    A curve starts once all its runs have a state. `reference` defaults to `references(runs)`.
    """
    runs = runs.assign(reference=references(runs) if reference is None else reference)
    curves = []
    for name, group in runs[np.isfinite(runs["energy"])].groupby(by, sort=False):
        traces = [trace[~np.isnan(trace[:, 1])] for trace in group["trace"]]
        start = max(trace[0, 0] for trace in traces)
        times = np.geomspace(start, max(start, group["seconds"].max()), points)
        times[0] = start
        best = [trace[np.searchsorted(trace[:, 0], times, "right") - 1, 1] for trace in traces]
        gaps = gap(np.array(best), group["reference"].to_numpy()[:, None])
        low, high = np.quantile(gaps, [0.25, 0.75], axis=0)
        curves.append(
            pd.DataFrame(
                {
                    by: name,
                    "time (s)": times,
                    "gap (%)": gaps.mean(axis=0),
                    "low": low,
                    "high": high,
                }
            )
        )
    if not curves:
        raise ValueError("No run found a feasible state")
    return pd.concat(curves, ignore_index=True)


def leniency(result: Any, baseline_seconds: float) -> float:
    """Ronagh et al.'s quantum annealing leniency: the seconds that each oracle query of a
    `lagrangian` result could take before the whole became slower than a baseline's time."""
    return (baseline_seconds - result.stats["other_seconds"]) / max(
        result.stats["oracle_queries"], 1
    )

"""A low-energy spectrum from a few deep states. A search keeps only the floors of its valleys."""

import heapq

import numpy as np

from qubolab.solvers.run import Run, to_values


def with_excitations(
    run: Run, found: np.ndarray | None, count: int, seconds: float
) -> np.ndarray | None:
    """The `count` lowest among the states found, the run's best, and those that a best-first walk
    of single flips reaches from them in about `seconds`."""
    problem, upper = run.problem, run.problem.quadratic
    lower, step_seconds = upper.T, 1e-4 + 1e-8 * (problem.num_variables + upper.nnz)
    steps = min(count, int(seconds / (step_seconds + 3e-7 * min(count, problem.num_variables))))
    parts = [part for part in (run.best_spins, found) if part is not None]
    if steps < 2 or not parts or not problem.num_variables:
        return found
    seeds = np.vstack(parts).astype(np.int8)
    known = dict(zip(map(bytes, seeds), run.energies(seeds).tolist(), strict=True))
    # An entry is an energy, a state, and the spin to flip in it or -1.
    waiting, visited = sorted((energy, key, -1) for key, energy in known.items()), set[bytes]()
    while waiting and len(visited) < steps:
        energy, key, flip = heapq.heappop(waiting)
        spins = np.frombuffer(key, np.int8).copy()
        spins[flip] *= 1 if flip < 0 else -1
        if (key := bytes(spins)) in visited:
            continue
        visited.add(key)
        known[key], values = energy, to_values(problem, spins).astype(np.float64)
        changes = to_values(problem, -spins) - values
        costs = changes * (problem.linear + upper @ values + lower @ values)
        for i in np.argpartition(costs, min(steps, len(costs)) - 1)[:steps].tolist():
            heapq.heappush(waiting, (energy + costs[i], key, i))
    lowest = heapq.nsmallest(count, known, key=known.__getitem__)
    return np.stack([np.frombuffer(key, np.int8) for key in lowest])

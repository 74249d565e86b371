"""Instances by solvers by seeds."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from qubolab.model.watch import progress
from qubolab.solvers.solve import as_problem, solve
from qubolab.studies.plan import expand_instances, expand_solvers


class Study:
    """Every solver setting on every instance, once for each seed."""

    def __init__(self, instances: Any, solvers: Any, seeds: int | Iterable[int] = 1, **shared: Any):
        self._instances = list(expand_instances(instances))
        self._settings = list(expand_solvers(solvers, shared))
        self._seeds = list(range(seeds) if isinstance(seeds, int) else seeds)

    def __len__(self) -> int:
        return len(self._instances) * len(self._settings) * len(self._seeds)

    def run(self) -> pd.DataFrame:
        rows = []
        with progress("Study", len(self), "run") as advance:
            for number, instance in enumerate(self._instances):
                problem = as_problem(instance.build())
                for setting in self._settings:
                    for seed in self._seeds:
                        result = solve(problem, setting.solver, seed=seed, **setting.keywords)
                        known = problem.best_known
                        rows.append(
                            {
                                "instance": problem.name or f"problem {number + 1}",
                                **instance.columns(),
                                "variables": problem.num_variables,
                                "solver": setting.label,
                                **setting.keywords,
                                "seed": seed,
                                "energy": result.energy,
                                "best_known_energy": float("nan")
                                if known is None
                                else problem.objective(known),
                                "seconds": result.seconds,
                                "trace": result.trace.to_numpy(),
                                "stats": result.stats,
                            }
                        )
                        advance()
        return pd.DataFrame(rows)

"""Small runs that between them use the common variants of every kernel."""

from typing import Any

from qubolab._files import bundled
from qubolab.formats import read
from qubolab.instances.families import generate
from qubolab.instances.palubeckis import palubeckis
from qubolab.solvers.registry import solver_names
from qubolab.solvers.solve import solve

# One for each type of weight and field, sparse and dense.
_SAMPLES: list[dict[str, Any]] = [
    {"family": "pegasus", "size": 4, "couplings": "pm1"},
    {"family": "sk", "size": 60, "couplings": "gaussian"},
    {"family": "pegasus", "size": 4, "couplings": "uniform"},
    {"family": "sk", "size": 60, "couplings": "integer", "magnitude": 100},
    {"family": "pegasus", "size": 4, "couplings": "integer", "magnitude": 100},
    {"family": "sk", "size": 700, "couplings": "integer", "magnitude": 100},
    {"family": "sk", "size": 60, "couplings": "integer", "magnitude": 200},
]


def subjects() -> list[str]:
    return [*solver_names(), "files"]


def exercise(subject: str) -> None:
    if subject == "files":
        read(bundled("data") / "examples" / "petersen.txt")
        palubeckis(10, 1)
        return
    # Neighbouring subjects start at different samples, so they do not compile shared code twice.
    for sample in _SAMPLES[:: -1 if solver_names().index(subject) % 2 else 1]:
        solve(generate(**sample), subject, time_limit=0.1, threads=1)

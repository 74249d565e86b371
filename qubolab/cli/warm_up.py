"""Small runs that between them use the common variants of every kernel."""

from typing import Any

from qubolab._files import bundled
from qubolab.formats import read
from qubolab.instances.families import generate
from qubolab.instances.palubeckis import palubeckis
from qubolab.quantum import evolve, spectrum
from qubolab.solvers.registry import find_solver, solver_names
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
_PROVABLE: list[dict[str, Any]] = [
    {"family": "sk", "size": 22, "couplings": couplings}
    for couplings in ("pm1", "gaussian", "integer")
]
# These have no kernels of their own.
_DELEGATING = ("qpu", "kerberos", "mip")


def subjects() -> list[str]:
    return [*(name for name in solver_names() if name not in _DELEGATING), "simulation", "files"]


def _samples(solver: str) -> list[dict[str, Any]]:
    if solver == "lagrangian":
        return [{"family": "constrained", "size": size} for size in (12, 30)]
    if solver in ("brute_force", "elimination"):
        return _PROVABLE
    if find_solver(solver).kind == "exact":
        return [*_PROVABLE, *_SAMPLES[1:4]]
    # Neighbouring subjects start at different samples, so they do not compile shared code twice.
    return _SAMPLES[:: -1 if subjects().index(solver) % 2 else 1]


def exercise(subject: str) -> None:
    if subject == "files":
        read(bundled("data") / "examples" / "petersen.txt")
        palubeckis(10, 1)
    elif subject == "simulation":
        problem = generate("sk", size=3)
        spectrum(problem)
        evolve(problem, 1)
    else:
        for sample in _samples(subject):
            solve(generate(**sample), subject, time_limit=0.1, threads=1)

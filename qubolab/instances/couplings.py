"""Random fields and couplings on a graph."""

from typing import Literal

import numpy as np

from qubolab.instances.topologies import Topology
from qubolab.model.problem import Problem, assemble
from qubolab.model.terms import Entries

Couplings = Literal["uniform", "pm1", "gaussian", "integer", "cbfm", "cbfm-p"]

# Values and probabilities of the fields, then of the couplings, as Tasseff et al. give them.
_FERROMAGNETS = {
    "cbfm": ({0: 0.97, -1: 0.02, 1: 0.01}, {-1: 0.625, 0.2: 0.375}),
    "cbfm-p": ({0: 0.15, -1: 0.85}, {0: 0.35, -1: 0.10, 1: 0.55}),
}


def draw(
    kind: Couplings, count: int, rng: np.random.Generator, magnitude: int, coupling: bool
) -> np.ndarray:
    if kind in _FERROMAGNETS:
        odds: dict[float, float] = _FERROMAGNETS[kind][coupling]  # type: ignore[assignment]
        return rng.choice(np.array(list(odds), float), count, p=list(odds.values()))
    if kind == "uniform":
        return rng.uniform(-1, 1, count)
    if kind == "gaussian":
        return rng.standard_normal(count)
    if kind == "pm1":
        return 2.0 * rng.integers(2, size=count, dtype=np.int8) - 1
    return rng.integers(-magnitude, magnitude + 1, count).astype(float)


def random_ising(
    graph: Topology, kind: Couplings, fields: bool, rng: np.random.Generator, magnitude: int = 100
) -> Problem:
    values = draw(kind, len(graph.edges), rng, magnitude, coupling=True)
    linear = draw(kind, len(graph.labels), rng, magnitude, coupling=False) if fields else None
    return assemble(
        "SPIN", Entries(graph.labels, graph.edges[:, 0], graph.edges[:, 1], values), linear
    )

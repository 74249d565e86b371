"""Complete, random, regular and toroidal graphs."""

import numpy as np

from qubolab.instances.topologies import Topology, check_room


def random_graph(size: int, density: float, rng: np.random.Generator) -> Topology:
    """Each pair is an edge with this probability."""
    pairs = size * (size - 1) // 2
    check_room(2 * density * pairs, f"A graph of {size:,} nodes")
    chosen = (
        np.arange(pairs)
        if density == 1
        else np.sort(rng.choice(pairs, rng.binomial(pairs, density), replace=False, shuffle=False))
    )
    firsts = np.append(0, np.cumsum(np.arange(size - 1, 0, -1)))
    rows = np.searchsorted(firsts, chosen, "right") - 1
    return Topology(
        range(size), np.stack([rows, chosen - firsts[rows] + rows + 1], axis=1).astype(np.int32)
    )


def regular_graph(size: int, degree: int, rng: np.random.Generator) -> Topology:
    import networkx as nx

    if degree >= size or size * degree % 2:
        raise ValueError(
            f"No graph of {size} nodes has degree {degree}: it must be smaller, "
            "and their product even"
        )
    check_room(5 * size * degree, f"A graph of {size:,} nodes")
    return Topology.of(nx.random_regular_graph(degree, size, int(rng.integers(2**32))))


def torus(side: int, dimensions: int) -> Topology:
    check_room(dimensions * side**dimensions, f"A torus of side {side:,}")
    sites = np.arange(side**dimensions, dtype=np.int32).reshape((side,) * dimensions)
    ahead = np.concatenate([np.roll(sites, -1, axis).ravel() for axis in range(dimensions)])
    return Topology(
        range(sites.size), np.stack([np.tile(sites.ravel(), dimensions), ahead], axis=1)
    )

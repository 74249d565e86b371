"""Families of random Ising models."""

from dataclasses import dataclass

import numpy as np

from qubolab.instances import topologies
from qubolab.instances.couplings import Couplings, random_ising
from qubolab.instances.topologies import Topology
from qubolab.model.options import option
from qubolab.model.problem import Problem


@dataclass(frozen=True)
class _RandomIsing:
    couplings: Couplings = option("uniform", "The distribution of couplings and fields.")
    fields: bool = option(True, "Draw a field for each spin.")
    magnitude: int = option(100, "The largest magnitude of integer couplings.", 1, 10**9)

    def graph(self, rng: np.random.Generator) -> Topology:
        raise NotImplementedError

    def build(self, rng: np.random.Generator) -> Problem:
        return random_ising(self.graph(rng), self.couplings, self.fields, rng, self.magnitude)


@dataclass(frozen=True)
class Pegasus(_RandomIsing):
    """A spin glass on the Pegasus graph of D-Wave's Advantage."""

    size: int = option(6, "Lattice size; 16 is a whole chip.", 2, 3000, usual=30)

    def graph(self, rng: np.random.Generator) -> Topology:
        return topologies.pegasus(self.size)


@dataclass(frozen=True)
class Zephyr(_RandomIsing):
    """A spin glass on the Zephyr graph of D-Wave's Advantage2."""

    size: int = option(4, "Lattice size; 12 is a whole chip.", 1, 3000, usual=30)

    def graph(self, rng: np.random.Generator) -> Topology:
        return topologies.zephyr(self.size)


@dataclass(frozen=True)
class SherringtonKirkpatrick(_RandomIsing):
    """A spin glass with every pair coupled; couplings are not divided by the root of the size."""

    size: int = option(100, "Spins.", 1, 20_000, usual=2000)
    couplings: Couplings = option("gaussian", "The distribution of couplings and fields.")
    fields: bool = option(False, "Draw a field for each spin.")

    def graph(self, rng: np.random.Generator) -> Topology:
        return topologies.complete(self.size)


@dataclass(frozen=True)
class CbfmP:
    """The corrupted biased ferromagnets of Tasseff et al., on whole Pegasus cells as there."""

    size: int = option(6, "Lattice size: 24 (size - 1)^2 spins.", 2, 3000, usual=30)

    def build(self, rng: np.random.Generator) -> Problem:
        return random_ising(topologies.pegasus(self.size, whole_cells=True), "cbfm-p", True, rng)

"""Ways in which a user's own code reaches a remote solver."""

from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import dimod
import pandas as pd
from dwave.system import DWaveSampler, EmbeddingComposite

import qubolab as ql
from qubolab import figures
from qubolab.live import Panel
from qubolab.quantum import connect

PROBLEM = ql.generate("sk", size=9, couplings="pm1")
CONSTRAINED = ql.generate("constrained", size=10, slack=0)


class Private(dimod.Sampler):
    """Keeps its sampler under a name of its own."""

    parameters = property(lambda _: {})
    properties = property(lambda _: {})

    def __init__(self):
        self._kept = {"inner": [EmbeddingComposite(connect())]}

    def sample(self, bqm):
        return self._kept["inner"][0].sample(bqm)


class Connecting:
    """Holds nothing that could give it away before it is called."""

    def sample(self, bqm):
        with DWaveSampler() as chip:
            return EmbeddingComposite(chip).sample(bqm)


class Pooled(Connecting):
    def sample(self, bqm):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(super().sample, bqm).result()


def as_function(problem, rng):
    return Connecting().sample(problem.to_bqm()).first.sample


def nested(problem, rng):
    return ql.solve(problem, "qpu", reads=1).sample


def nested_in_a_pool(problem, rng):
    with ThreadPool(1) as pool:
        return pool.apply(nested, (problem, rng))


class InOtherPool(Connecting):
    def sample(self, bqm):
        with ThreadPool(1) as pool:
            return pool.apply(super().sample, (bqm,))


def in_panel(work):
    def experiment(size=1):
        work()
        return figures.lines(pd.DataFrame({"x": [0], "y": [size]}), "x", "y")

    return Panel(experiment, size=(1, 9))

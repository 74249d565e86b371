"""Structured problems that several benchmarks build."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse

import qubolab as ql


def data_file(name):
    return Path(os.environ.get("QUBOLAB_DATA", "QUBOLAB_DATA")) / name


def assignment(flows, distances):
    """A quadratic assignment problem, with a variable for each facility and place."""
    size = len(flows)
    identity = sparse.eye_array(size)
    ones = np.ones((1, size))
    one_each = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)])
    costs = sparse.kron(sparse.csr_array(flows), sparse.csr_array(distances), format="csr")
    return ql.ConstrainedProblem.from_arrays(costs, one_each, np.ones(2 * size), "=")


def random_assignment(size):
    flows, distances = np.random.default_rng(0).integers(1, 100, (2, size, size))
    hollow = 1 - np.eye(size)
    return assignment(flows * hollow, distances * hollow)


def qaplib(name):
    numbers = np.array(data_file(f"qaplib/{name}.dat").read_text().split(), float)
    size = int(numbers[0])
    return assignment(*numbers[-2 * size * size :].reshape(2, size, size))


def set_cover(size, per_row):
    """As many rows as variables, each of which needs one of `per_row` random variables."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(size), per_row)
    columns = rng.integers(size, size=len(rows))
    covers = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    costs = sparse.diags_array(rng.integers(1, 100, size).astype(float))
    return ql.ConstrainedProblem.from_arrays(costs, covers, np.ones(size), ">=")


def knapsack(size, rows):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (rows, size))
    values = weights.mean(axis=0).round() + rng.integers(100, size=size)
    return ql.ConstrainedProblem.from_arrays(
        sparse.diags_array(-values), weights, weights.sum(axis=1) // 4
    )


def largest_clique(name):
    """The QUBO of a DIMACS graph's largest clique."""
    lines = [line.split() for line in data_file(f"dimacs/{name}.clq").read_text().splitlines()]
    edges = np.array([words[1:3] for words in lines if words[:1] == ["e"]], int) - 1
    apart = np.ones((edges.max() + 1,) * 2)
    apart[edges[:, 0], edges[:, 1]] = 0
    apart[edges[:, 1], edges[:, 0]] = 0
    return ql.Problem.from_qubo(2 * np.triu(apart, 1) - np.eye(len(apart)))

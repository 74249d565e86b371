"""Answers that owe nothing to the code under test, and problems to ask about."""

import dimod
import numpy as np
from hypothesis import strategies as st

import qubolab as ql

COEFFICIENTS = {
    "pm1": lambda rng, n: rng.choice([-1.0, 1.0], n),
    "integer": lambda rng, n: rng.integers(-100, 101, n).astype(float),
    "large": lambda rng, n: rng.integers(-(10**6), 10**6, n).astype(float),
    "real": lambda rng, n: rng.normal(size=n),
    "tenths": lambda rng, n: rng.integers(-10, 11, n) / 10,
    "tiny": lambda rng, n: rng.normal(size=n) * 1e-9,
    "huge": lambda rng, n: rng.normal(size=n) * 1e12,
    "badly scaled": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-6, 7, n),
}


def random_bqm(size, kind="integer", density=1.0, vartype="SPIN", fields=True, seed=0, offset=0.0):
    rng = np.random.default_rng(seed)
    rows, columns = np.nonzero(np.triu(rng.random((size, size)) < density, 1))
    linear = COEFFICIENTS[kind](rng, size) * fields
    return dimod.BQM.from_numpy_vectors(
        linear, (rows, columns, COEFFICIENTS[kind](rng, len(rows))), offset, vartype
    )


def bqms(largest=10, kinds=tuple(COEFFICIENTS), smallest=1):
    return st.builds(
        random_bqm,
        st.integers(smallest, largest),
        st.sampled_from(kinds),
        st.sampled_from([1.0, 0.5, 0.2]),
        st.sampled_from(["SPIN", "BINARY"]),
        st.booleans(),
        st.integers(0, 2**32),
        st.sampled_from([0.0, 3.0, -0.7]),
    )


def all_states(size, vartype):
    bits = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(np.int8)
    return bits if vartype == "BINARY" else 2 * bits - 1


def spectrum(model):
    """The energy of every state, by dimod; state k has variable i up if bit i of k is set."""
    bqm = model.to_bqm() if isinstance(model, ql.Problem) else model
    return bqm.energies((all_states(len(bqm.variables), bqm.vartype.name), list(bqm.variables)))


def rounding(bqm):
    """How far dimod's own float64 sums can be off."""
    return 1e-14 * (
        abs(bqm.offset) + sum(map(abs, [*bqm.linear.values(), *bqm.quadratic.values()]))
    )


def boltzmann_distance(bqm, beta, samples):
    """Total variation between the samples and the exact distribution."""
    weights = np.exp(-beta * spectrum(bqm))
    seen = np.bincount((samples > 0) @ (1 << np.arange(samples.shape[1])), minlength=len(weights))
    return np.abs(seen / seen.sum() - weights / weights.sum()).sum() / 2


def same_problem(left, right):
    return (
        (left.vartype, left.sense, left.offset) == (right.vartype, right.sense, right.offset)
        and list(left.labels) == list(right.labels)
        and np.array_equal(left.linear, right.linear)
        and (left.quadratic != right.quadratic).nnz == 0
    )

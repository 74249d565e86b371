"""Energies of states, summed with compensation so that cancellation loses nothing."""

from typing import Any

import numpy as np
from scipy import sparse

from qubolab.kernels import simd
from qubolab.kernels.jit import inlined, kernel

GROUP = 8


def energies(
    linear: np.ndarray, upper: sparse.csr_array, offset: float, states: np.ndarray
) -> np.ndarray:
    """One energy for each row of `states`; a row's energy does not depend on its company."""
    found = np.empty(simd.padded(len(states), GROUP))
    columns = np.zeros((states.shape[1], GROUP), np.int8)
    for start in range(0, len(states), GROUP):
        group = states[start : start + GROUP]
        columns[:, : len(group)] = group.T
        _sum_terms(linear, upper.indptr, upper.indices, upper.data, offset, columns, found[start:])
    return found[: len(states)]


@inlined
def _add(total: Any, lost: Any, term: Any) -> tuple[Any, Any]:
    """Knuth's two-sum: `lost` collects what rounding dropped from `total`."""
    rounded = total + term
    kept = rounded - total
    return rounded, lost + ((total - (rounded - kept)) + (term - kept))


@kernel
def _sum_terms(
    linear: np.ndarray,
    starts: np.ndarray,
    partners: np.ndarray,
    weights: np.ndarray,
    offset: float,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    total, lost = simd.splat(offset, out, GROUP), simd.splat(0.0, out, GROUP)
    for i in range(len(linear)):
        own = simd.convert(simd.load(columns, i * GROUP, GROUP), out)
        total, lost = _add(total, lost, own * linear[i])
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            other = simd.convert(simd.load(columns, partners[k] * GROUP, GROUP), out)
            total, lost = _add(total, lost, own * other * weights[k])
    simd.store(out, 0, total + lost)

"""A constrained problem as linear in its features: the variables, then the products that occur."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubolab.kernels.jit import kernel
from qubolab.model.constrained import ConstrainedProblem
from qubolab.model.tolerance import Tolerance

FREE = -1


class Incidence(NamedTuple):
    """The terms that each variable is in. Row 0 is the objective; a partner of -1 is none."""

    starts: np.ndarray
    rows: np.ndarray
    partners: np.ndarray
    values: np.ndarray


class LinearForm:
    """Minimise `costs . features` + offset with `rows @ features <= limits`."""

    def __init__(self, problem: ConstrainedProblem) -> None:
        self.size, self.offset, objective = (
            problem.num_variables,
            problem.offset,
            problem.unconstrained,
        )
        size, own = self.size, objective.quadratic.tocoo()
        listed = np.concatenate([np.stack([own.row, own.col], axis=1), problem.pairs]).astype(
            np.int64
        )
        self.pairs, places = np.unique(listed, axis=0, return_inverse=True)
        places = size + places.ravel()
        self.costs = np.append(objective.linear, np.zeros(len(self.pairs)))
        self.costs[places[: own.nnz]] = own.data
        rows, self.limits = problem._inequalities()
        columns = np.append(np.arange(size), places[own.nnz :])[rows.indices]
        self.rows = sparse.csr_array(
            (rows.data, columns, rows.indptr), (len(self.limits), len(self.costs))
        )
        largest = abs(self.rows).max(axis=1).toarray() if len(self.limits) else np.zeros(0)
        self.row_scales = np.ldexp(1.0, np.frexp(largest)[1])
        self.tolerance = Tolerance([self.costs])
        self.step = (
            float(np.gcd.reduce(self.costs.astype(np.int64)) or 1)
            if self.tolerance.is_exact
            else 0.0
        )
        # Any energy is below this, so a bound above it shows infeasibility.
        self.ceiling = (
            self.offset + self.costs.clip(min=0).sum() + 1e-3 * (self.tolerance.total or 1)
        )

    def features(self, states: np.ndarray) -> np.ndarray:
        return np.hstack(
            [states, states[:, self.pairs[:, 0]] * states[:, self.pairs[:, 1]]]
        ).astype(np.float64)

    def totals(self, states: np.ndarray) -> np.ndarray:
        """Each state's objective without the offset, and then by how much it exceeds each limit."""
        return _totals(self.incidence, np.array(states.T, np.int8, order="C"), self.limits).T

    def feature_ranges(self, fixed: np.ndarray) -> np.ndarray:
        """The least and greatest value of each feature, where `fixed` is 0, 1 or FREE."""
        return self.features(np.array([fixed == 1, fixed != 0]))

    def is_hopeless(self, fixed: np.ndarray) -> bool:
        """Whether some constraint is broken however the free variables are set."""
        low, high = self.feature_ranges(fixed)
        least = self._positive @ low + self._negative @ high
        return bool((least > self.limits + 1e-12 * self.row_scales * len(low)).any())

    @cached_property
    def _positive(self) -> sparse.csr_array:
        return self.rows.maximum(0)

    @cached_property
    def _negative(self) -> sparse.csr_array:
        return self.rows.minimum(0)

    def rounded_up(self, bound: float) -> float:
        """A bound on the energy, raised to the next value that an energy can take."""
        if bound > self.ceiling:
            return math.inf
        if not self.step or bound == -math.inf:
            return bound
        return self.offset + self.step * math.ceil(
            (bound - self.offset) / self.step - 1e-9 - 1e-15 * abs(self.offset)
        )

    def is_closed(self, best: float, bound: float, share: float = 1.0) -> bool:
        """Whether a bound leaves no room below the best energy, which may be infinite."""
        if best == math.inf:
            return bound > self.ceiling
        return bound >= best - share * max(self.tolerance.at(best - self.offset), self.step / 2)

    @cached_property
    def incidence(self) -> Incidence:
        stacked = sparse.vstack([sparse.csr_array(self.costs[None]), self.rows], format="coo")
        ends = np.concatenate(
            [np.stack([np.arange(self.size), np.full(self.size, -1)], axis=1), self.pairs]
        )[stacked.col]
        twice = ends[:, 1] >= 0
        owners, partners = np.concatenate([ends, ends[twice, ::-1]]).T
        rows, values = (
            np.append(stacked.row, stacked.row[twice]).astype(np.int64),
            np.append(stacked.data, stacked.data[twice]),
        )
        order = np.lexsort((rows, owners))
        return Incidence(
            np.searchsorted(owners[order], np.arange(self.size + 1)),
            rows[order],
            partners[order],
            values[order],
        )


@kernel
def _totals(incidence: Any, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """States are columns, so that the inner loop has no branch."""
    starts, rows, partners, coefficients = incidence
    sums = np.zeros((1 + len(limits), values.shape[1]))
    for i in range(len(values)):
        for k in range(starts[i], starts[i + 1]):
            if partners[k] < i:
                row, coefficient, j = (
                    rows[k],
                    coefficients[k],
                    i if partners[k] < 0 else partners[k],
                )
                for state in range(values.shape[1]):
                    sums[row, state] += coefficient * (values[i, state] & values[j, state])
    for row in range(len(limits)):
        for state in range(values.shape[1]):
            sums[row + 1, state] -= limits[row]
    return sums

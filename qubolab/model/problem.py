"""The quadratic problem: QUBO, Ising or Max-Cut."""

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from qubolab.model import terms
from qubolab.model.display import facts_html, number_text

Vartype = Literal["SPIN", "BINARY"]
Sense = Literal["min", "max"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """Minimise `offset + linear . v + v' quadratic v` over spins (-1, +1) or binaries (0, 1).

    Build one with a `from_*` method, `read`, `load` or `generate`, and treat it as read-only.
    `quadratic` is a strictly upper-triangular sparse array, indexed by position in `labels`.
    A maximised source is stored negated, with `sense` "max": its objective is minus the energy.
    """

    vartype: Vartype
    labels: Sequence[Hashable]
    linear: np.ndarray
    quadratic: sparse.csr_array
    offset: float = 0.0
    sense: Sense = "min"
    name: str | None = None
    best_known: float | None = None
    source: str | None = None

    @classmethod
    def from_qubo(cls, Q: Any, offset: float = 0) -> "Problem":
        """`x'Qx + offset` from a dict, array, sparse matrix or DataFrame; (i,j) and (j,i) add."""
        return assemble("BINARY", terms.matrix_entries(Q, "Q"), offset=offset)

    @classmethod
    def from_ising(cls, h: Any, J: Any, offset: float = 0) -> "Problem":
        """`h.s + sum J_ij s_i s_j + offset` from dicts or arrays; (i,j) and (j,i) add."""
        field_labels, fields = terms.vector_entries(h, "h")
        couplings = terms.matrix_entries(J, "J", field_labels)
        size = len(couplings.labels)
        linear = np.zeros(size)
        is_positional = isinstance(field_labels, range) and len(fields) > 0
        if is_positional and not (J is None or terms.is_dict(J)):
            if len(fields) != size:
                raise ValueError(f"h has {len(fields)} entries, but J is {size} by {size}")
            linear = fields
        elif len(fields):
            position = {label: index for index, label in enumerate(couplings.labels)}
            for label, field in zip(field_labels, fields, strict=True):
                if label not in position:
                    raise ValueError(f"h has the label {label!r}, which is not a row of J")
                linear[position[label]] += field
        return assemble("SPIN", couplings, linear, offset)

    @classmethod
    def from_maxcut(cls, graph: Any, weight: str = "weight") -> "Problem":
        """The maximum cut of a networkx graph. Energy is minus the cut; a missing weight is 1."""
        if not hasattr(graph, "edges"):
            raise TypeError(f"from_maxcut takes a networkx graph, not {type(graph).__name__}")
        weights: dict[tuple[Hashable, Hashable], float] = {}
        for u, v, value in graph.edges(data=weight, default=1):
            value = terms.number(value, f"The weight of edge ({u!r}, {v!r})")
            weights[u, v] = weights.get((u, v), 0.0) + value
        return assemble_cut(terms.matrix_entries(weights, "weight", list(graph.nodes)))

    @classmethod
    def from_bqm(cls, bqm: Any) -> "Problem":
        """From a `dimod.BinaryQuadraticModel`, in the order of its variables."""
        if not hasattr(bqm, "to_numpy_vectors"):
            raise TypeError(f"from_bqm takes a BinaryQuadraticModel, not {type(bqm).__name__}")
        labels = list(bqm.variables)
        linear, (rows, columns, values), offset = bqm.to_numpy_vectors(variable_order=labels)
        linear, values = np.asarray(linear, np.float64), np.asarray(values, np.float64)
        if (bad := terms.first_invalid(linear)) is not None:
            terms.number(linear[bad], f"The linear bias of {labels[bad]!r}")
        if (bad := terms.first_invalid(values)) is not None:
            pair = labels[rows[bad]], labels[columns[bad]]
            terms.number(values[bad], f"The quadratic bias of {pair!r}")
        entries = terms.Entries(terms.compact(labels), rows, columns, values)
        return assemble(bqm.vartype.name, entries, linear, offset)

    def to_bqm(self) -> Any:
        """A `dimod.BinaryQuadraticModel` with the same energies."""
        import dimod

        listed = self.quadratic.tocoo()
        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            self.linear,
            (listed.row, listed.col, listed.data),
            self.offset,
            self.vartype,
            variable_order=list(self.labels),
        )

    @property
    def num_variables(self) -> int:
        return len(self.labels)

    @property
    def num_interactions(self) -> int:
        return int(self.quadratic.nnz)

    def energy(self, sample: Any) -> float:
        """The energy of `{label: value}`, or of a sequence in the order of `labels`."""
        states = state_array(self, sample)
        if len(states) != 1:
            raise ValueError(f"energy takes one state, not {len(states)}; use energies")
        return float(state_energies(self, states)[0])

    def energies(self, samples: Any) -> np.ndarray:
        """The energy of each of several states."""
        return state_energies(self, state_array(self, samples))

    def objective(self, energy: float) -> float:
        """An energy in the source's sense, such as the weight of a cut."""
        return 0.0 - energy if self.sense == "max" else energy

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name + ': ' if self.name else ''}{kind(self)}, "
            f"{self.num_variables:,} variables, {self.num_interactions:,} interactions>"
        )

    def _repr_html_(self) -> str:
        size, pairs = self.num_variables, math.comb(self.num_variables, 2)
        values = "-1, +1" if self.vartype == "SPIN" else "0, 1"
        facts = {
            "Variables": f"{size:,} ({values})",
            "Interactions": f"{self.num_interactions:,} "
            f"({100 * self.num_interactions / max(pairs, 1):.3g}% of all pairs)",
            "Linear biases": _span(self.linear),
            "Quadratic biases": _span(self.quadratic.data),
            "Offset": number_text(self.offset),
            "Objective": "maximised: minus the energy" if self.sense == "max" else "the energy",
        }
        if self.best_known is not None:
            facts["Best known objective"] = number_text(self.best_known)
        if self.source:
            facts["Source"] = self.source
        return facts_html(f"{kind(self)} problem {self.name or ''}".strip(), facts)


def _span(values: np.ndarray) -> str:
    return f"{values.min() + 0.0:g} to {values.max() + 0.0:g}" if values.any() else "none"


def kind(problem: Problem) -> str:
    if problem.vartype == "BINARY":
        return "QUBO"
    return "Max-Cut" if problem.sense == "max" and not problem.linear.any() else "Ising"


def assemble(
    vartype: Vartype,
    entries: terms.Entries,
    linear: np.ndarray | None = None,
    offset: float = 0.0,
    sense: Sense = "min",
) -> Problem:
    """A problem from the terms of its energy. A square is the variable (binary) or 1 (spin)."""
    diagonal, upper = terms.upper_triangle(entries)
    offset = terms.number(offset, "The offset")
    linear = np.zeros(len(diagonal)) if linear is None else linear.astype(np.float64)
    if vartype == "SPIN":
        offset += math.fsum(diagonal[diagonal != 0])
    else:
        linear += diagonal
    return Problem(
        vartype=vartype,
        labels=entries.labels,
        linear=linear,
        quadratic=upper,
        offset=offset,
        sense=sense,
    )


def assemble_cut(edges: terms.Entries) -> Problem:
    """Minus the cut: each edge adds w (s_i s_j - 1) / 2, which is zero for a loop."""
    _, upper = terms.upper_triangle(edges._replace(values=edges.values / 2))
    return Problem(
        vartype="SPIN",
        labels=edges.labels,
        linear=np.zeros(len(edges.labels)),
        quadratic=upper,
        offset=0.0 - math.fsum(upper.data),
        sense="max",
    )


def anonymous(problem: Problem) -> Problem:
    """The coefficients alone, which is all that a solver may see."""
    return replace(problem, name=None, best_known=None, source=None)


def fingerprint(problem: Problem) -> str:
    """A digest of the coefficients by position, whatever the spelling of the file they were in."""
    digest = hashlib.sha256(f"{problem.vartype} {problem.sense} {problem.num_variables}".encode())
    upper = problem.quadratic
    for values in (np.array([problem.offset]), problem.linear, upper.data):
        digest.update((values + 0.0).astype("<f8", copy=False).data)
    for positions in (upper.indptr, upper.indices):
        digest.update(positions.astype("<i8").data)
    return digest.hexdigest()[:16]


def state_energies(problem: Problem, states: np.ndarray) -> np.ndarray:
    """The energies of int8 rows that are known to be valid."""
    from qubolab.model.energy import energies

    return energies(problem.linear, problem.quadratic, problem.offset, states)


def state_array(problem: Problem, samples: Any, name: str = "The state") -> np.ndarray:
    """One state or several, as mappings or sequences, checked and stacked into int8 rows."""
    if hasattr(samples, "columns"):
        samples = samples.to_dict("records")
    elif hasattr(samples, "items"):
        samples = [samples]
    if isinstance(samples, list | tuple) and samples and hasattr(samples[0], "items"):
        try:
            samples = [[sample[label] for label in problem.labels] for sample in samples]
        except KeyError as error:
            raise ValueError(f"{name} has no value for the variable {error}") from None
    states = np.atleast_2d(terms.real_array(samples, name))
    if states.ndim != 2 or states.shape[1] != problem.num_variables:
        raise ValueError(
            f"{name} has {states.shape[-1]} values for {problem.num_variables} variables"
        )
    low = -1 if problem.vartype == "SPIN" else 0
    invalid = (states != 1) & (states != low)
    if invalid.any():
        row, column = np.argwhere(invalid)[0]
        raise ValueError(
            f"{name} gives the variable {problem.labels[column]!r} the value "
            f"{states[row, column]}; it must be {low} or 1"
        )
    return states.astype(np.int8)

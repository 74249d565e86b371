"""Constraints as squared penalties with binary slack."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from qubolab.model.options import Option
from qubolab.model.problem import Problem
from qubolab.model.terms import extended

# A constraint with real coefficients has its slack in steps of its range over 2**this.
REAL_SLACK_BITS = 10


def penalised(problem: Any, weight: float | None) -> Problem:
    objective, size, pairs = problem.unconstrained, problem.num_variables, problem.pairs
    if weight is None:
        weight = (
            1.0001 * (np.abs(objective.linear).sum() + np.abs(objective.quadratic.data).sum())
            or 1.0
        )
        weight = np.ceil(weight) if weight > 1 else weight
    weight = Option("weight", float, None, "", 0).check(weight)
    kept, limits, slacks = [sparse.csr_array((0, problem.rows.shape[1]))], [], [np.zeros((0, 0))]
    for number, (sense, limit) in enumerate(zip(problem.senses, problem.limits, strict=True)):
        sign = -1 if sense == ">=" else 1
        row, limit = sign * problem.rows[[number]], sign * limit
        least, most = row.data.clip(max=0).sum(), row.data.clip(min=0).sum()
        if not row.nnz or (sense != "==" and most <= limit):
            continue
        is_whole = problem._tolerances[number] == 0
        step = (
            np.gcd.reduce(row.data.astype(np.int64))
            if is_whole
            else (most - least) / 2**REAL_SLACK_BITS
        )
        limit = limit / step if sense == "==" else np.floor(limit / step)
        room = 0 if sense == "==" else max(int(np.ceil(limit - least / step)), 0)
        # Powers of two, with the last cut down so that they add up to the room.
        bits = [2**k for k in range(room.bit_length() - 1)]
        kept.append(row / step)
        limits.append(limit)
        slacks.append(np.array([[*bits, room - sum(bits)] if room else []], float))
    rows = sparse.hstack([sparse.vstack(kept), sparse.block_diag(slacks)], format="csr")
    total, targets = rows.shape[1], np.array(limits)
    # A product in a constraint is a variable of its own, tied to its factors by Rosenberg's
    # penalty.
    products, (first, second) = size + np.arange(len(pairs)), pairs.T
    ends = (
        np.concatenate([first, first, second, products]),
        np.concatenate([second, products, products, products]),
    )
    ties = sparse.coo_array((np.repeat([1.0, -2, -2, 3], len(pairs)), ends), (total, total))
    own = sparse.coo_array(objective.quadratic + sparse.diags_array(objective.linear))
    own.resize((total, total))
    matrix = own + weight * (rows.T @ rows - 2 * sparse.diags_array(rows.T @ targets) + ties)
    qubo = Problem.from_qubo(matrix, objective.offset + weight * float(targets @ targets))
    return replace(
        qubo, labels=extended(problem.labels, total - size, "slack"), sense=problem.sense
    )

"""Heuristics that look for feasible states directly."""

from typing import Any

import numpy as np

from qubolab.kernels import random
from qubolab.kernels.jit import inlined, kernel, kernel_without_allocation
from qubolab.solvers.constrained.linear_form import LinearForm
from qubolab.solvers.heuristic.schedules import Course
from qubolab.solvers.run import Run

_MOST_VISITED = 2000


def rho_search(form: LinearForm, values: np.ndarray, rho: int) -> np.ndarray:
    """Ronagh et al.'s Algorithm 1, from a feasible state. For a constraint with real
    coefficients, its "one unit" is a tenth of the largest."""
    is_whole = (form.rows != form.rows.rint()).sum(axis=1) == 0
    units = np.append(0, np.where(is_whole, 1, form.row_scales / 10))
    keys, best = np.random.default_rng(0).integers(2**62, size=form.size), values.astype(np.int8)
    most = int(np.clip(10**7 // (len(form.incidence.rows) + 1), 10, _MOST_VISITED))
    _rho_search(form.incidence, best, form.totals(best[None])[0], units, rho, keys, most)
    return best


@inlined
def _flip(incidence: Any, values: Any, sums: Any, i: int) -> None:
    starts, rows, partners, coefficients = incidence
    sign = 1 - 2 * values[i]
    for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
        sums[np.uint64(rows[k])] += (
            sign * coefficients[k] * (1 if partners[k] < 0 else values[np.uint64(partners[k])])
        )
    values[i] ^= 1


@kernel
def _rho_search(
    incidence: Any,
    best: np.ndarray,
    best_sums: np.ndarray,
    units: np.ndarray,
    rho: int,
    keys: np.ndarray,
    most: int,
) -> None:
    queue, seen = [(best.copy(), best_sums.copy(), 0)], {0}
    head = visited = 0
    while head < len(queue) and visited < most:
        values, sums, key = queue[head]
        head, visited = head + 1, visited + 1
        for i in range(len(values)):
            _flip(incidence, values, sums, i)
            violated = unlike = 0
            for row in range(1, len(sums)):
                violated += (sums[row] > 0) + (rho + 1) * (sums[row] > units[row])
                unlike += sums[row] <= 0 and (sums[row] < 0) != (best_sums[row] < 0)
            if not violated and sums[0] < best_sums[0] - 1e-12 * abs(best_sums[0]):
                for j in range(len(best)):
                    best[j] = values[j]
                best_sums, queue, head = sums.copy(), [(values, sums, key ^ keys[i])], 0
                seen.clear()
                seen.add(key ^ keys[i])
                break
            if violated + unlike <= rho and len(queue) < most and key ^ keys[i] not in seen:
                seen.add(key ^ keys[i])
                queue.append((values.copy(), sums.copy(), key ^ keys[i]))
            _flip(incidence, values, sums, i)


def annealing_course(form: LinearForm, rng: np.random.Generator, run: Run) -> Course:
    """Annealing on the objective plus each constraint's violation, with weights that grow while it
    is broken and fade while it holds. That needs no slack variables and no large penalty."""
    values = rng.integers(2, size=form.size, dtype=np.int8)
    scale = np.sqrt((form.costs**2).sum() * 2 / form.size) or 1.0
    sums, weights, state = (
        form.totals(values[None])[0],
        np.append(1, scale / form.row_scales),
        random.new_state(rng),
    )
    best, lowest = values.copy(), np.array([np.inf])

    def advance(progress: np.ndarray) -> None:
        _anneal(
            form.incidence,
            values,
            sums,
            weights,
            np.append(1, scale / form.row_scales),
            scale * (0.4 - 0.38 * progress),
            best,
            lowest,
            state,
        )

    def finish() -> tuple[np.ndarray, np.ndarray]:
        return 2 * best[None] - 1, run.energies(2 * best - 1)

    return Course(advance, finish, 1e-6 + 4e-9 * len(form.incidence.rows))


@kernel_without_allocation
def _anneal(
    incidence: Any,
    values: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    usual: np.ndarray,
    temperatures: np.ndarray,
    best: np.ndarray,
    lowest: np.ndarray,
    state: np.ndarray,
) -> None:
    starts, rows, partners, coefficients = incidence
    for temperature in temperatures:
        broken = 0
        for row in range(1, len(sums)):
            broken += sums[row] > 0
            weights[row] = min(
                max(weights[row] * (1.02 if sums[row] > 0 else 0.995), 1e-3 * usual[row]),
                1e3 * usual[row],
            )
        for i in range(len(values)):
            cost, mended, k, sign = 0.0, 0, starts[i], 1 - 2 * values[i]
            while k < starts[i + 1]:
                row, change = rows[k], 0.0
                while k < starts[i + 1] and rows[k] == row:
                    change += (
                        sign * coefficients[k] * (1 if partners[k] < 0 else values[partners[k]])
                    )
                    k += 1
                cost += (
                    weights[row] * (max(sums[row] + change, 0) - max(sums[row], 0))
                    if row
                    else change
                )
                mended += np.int64(sums[row] > 0) - np.int64(sums[row] + change > 0) if row else 0  # type: ignore[assignment]
            if cost <= -temperature * np.log(1 - random.random_unit(state)):
                _flip(incidence, values, sums, i)
                broken -= mended
                if not broken and sums[0] < lowest[0]:
                    lowest[0] = sums[0]
                    for j in range(len(values)):
                        best[j] = values[j]

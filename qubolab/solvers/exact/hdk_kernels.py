"""The inner loops of branch and bound with the bounds of Kobe, Hartwig and Daske.

Spins are assigned from the last to the first, so a node with `left` free spins has the first
`left` of them free. A node is a row of a `cells` array and a row of a `facts` array. Its cells
hold each free spin's pull from the assigned ones, and each assigned spin's value. Its bound is its
energy so far, minus the magnitudes of the pulls, plus `tails[left]`, which bounds the free spins'
energy among themselves.
"""

from typing import Any

import numpy as np

from qubolab.kernels import simd
from qubolab.kernels.jit import inlined, kernel

LANES = 32
BOUND, ENERGY, LEFT, _ORIGIN = range(4)
VISITED, PRUNED = range(2)


@kernel
def search(
    model: Any,
    cells: np.ndarray,
    facts: np.ndarray,
    height: int,
    batch: int,
    budget: int,
    incumbent: np.ndarray,
    best: int,
    step: int,
    counts: np.ndarray,
) -> tuple[int, int]:
    """Expand about `budget` nodes from the top of the stack; return its height and the best energy.

    Nodes are taken `batch` at a time, which lets the processor overlap their chains of additions.
    `rows[i]` holds spin i's couplings to earlier spins and a 1 for itself; `pulled[left]` masks the
    lanes whose pull counts; `firsts[i]` is the value to try first, or 0 for the lower bound.
    A `step` of 0 keeps leaves on the stack.
    The two arrays' first `batch` rows are scratch, and the stack starts after them.
    """
    rows, own_fields, tails, pulled, firsts, wide = model
    width, chunks = np.uint64(rows.shape[1]), np.uint64(pulled.shape[1])
    born = np.empty((2 * batch + 1, 4), np.int64)
    while height > batch and budget > 0:
        taken, alive = min(batch, height - batch), np.uint64(0)
        height, budget = height - taken, budget - taken
        for slot in range(np.uint64(taken)):
            node = np.uint64(height) + slot
            i = np.uint64(facts[node, LEFT] - 1)
            up_sum, down_sum = simd.splat(0, wide, LANES), simd.splat(0, wide, LANES)
            chunk = np.uint64(0)
            while True:
                at = chunk * np.uint64(LANES)
                parent, row = (
                    simd.load(cells, node * width + at, LANES),
                    simd.load(rows, i * width + at, LANES),
                )
                simd.store(cells, slot * width + at, parent)
                up_sum += simd.convert(simd.where(pulled[i, chunk], abs(parent + row), 0), wide)
                down_sum += simd.convert(simd.where(pulled[i, chunk], abs(parent - row), 0), wide)
                chunk += np.uint64(1)
                if chunk == chunks:
                    break
            pull, energy = cells[node, i] + own_fields[i], facts[node, ENERGY]
            up = energy + pull - simd.total(up_sum) + tails[i]
            down = energy - pull - simd.total(down_sum) + tails[i]
            # The child to try first is pushed last.
            sign = 1 - 2 * np.int64((firsts[i] > 0) | ((firsts[i] == 0) & (up < down)))
            before = alive
            for bound, value in (
                (up if sign > 0 else down, sign),
                (down if sign > 0 else up, -sign),
            ):
                born[alive, BOUND], born[alive, ENERGY], born[alive, LEFT] = (
                    bound,
                    energy + value * pull,
                    i,
                )
                born[alive, _ORIGIN] = 2 * np.int64(slot) + (value > 0)
                alive += np.uint64(bound <= best - step)
            counts[i, VISITED] += 2
            counts[i, PRUNED] += 2 - np.int64(alive - before)
        for child in range(alive):
            i, slot, top = (
                np.uint64(born[child, LEFT]),
                np.uint64(born[child, _ORIGIN] >> 1),
                np.uint64(height),
            )
            is_up, at = np.uint64(-(born[child, _ORIGIN] & 1)), np.uint64(0)
            while True:
                parent, row = (
                    simd.load(cells, slot * width + at, LANES),
                    simd.load(rows, i * width + at, LANES),
                )
                simd.store(
                    cells,
                    top * width + at,
                    simd.where(_all_but(i - at), parent, 0) + simd.where(is_up, row, -row),
                )
                at += np.uint64(LANES)
                if at == width:
                    break
            for fact in range(np.uint64(3)):
                facts[top, fact] = born[child, fact]
            if i or not step:
                height += 1
            elif born[child, BOUND] < best:
                best = born[child, BOUND]
                for j in range(len(incumbent)):
                    incumbent[j] = cells[top, j]
    return height, best


@inlined
def _all_but(lane: int) -> Any:
    return ~(np.uint64(np.uint64(lane) < np.uint64(LANES)) << (np.uint64(lane) & np.uint64(63)))


@kernel
def push(
    heap: np.ndarray,
    size: int,
    free: np.ndarray,
    pool_cells: np.ndarray,
    pool_facts: np.ndarray,
    cells: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Add nodes to a heap of rows of the pool, ordered by bound. `free[size:]` are unused rows."""
    for node in range(len(facts)):
        row, place = free[size], size
        _copy(cells, facts, node, pool_cells, pool_facts, row)
        while place and pool_facts[heap[(place - 1) // 2], BOUND] > facts[node, BOUND]:
            heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
        heap[place], size = row, size + 1
    return size


@kernel
def pop(
    heap: np.ndarray,
    size: int,
    free: np.ndarray,
    pool_cells: np.ndarray,
    pool_facts: np.ndarray,
    cells: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Fill `cells` and `facts` with the nodes of lowest bound, the lowest last."""
    for node in range(len(facts) - 1, -1, -1):
        _copy(pool_cells, pool_facts, heap[0], cells, facts, node)
        size -= 1
        free[size], moved, place = heap[0], heap[size], 0
        while 2 * place + 1 < size:
            child = 2 * place + 1
            child += (
                child + 1 < size
                and pool_facts[heap[child + 1], BOUND] < pool_facts[heap[child], BOUND]
            )
            if pool_facts[heap[child], BOUND] >= pool_facts[moved, BOUND]:
                break
            heap[place], place = heap[child], child
        heap[place] = moved
    return size


@inlined
def _copy(cells: Any, facts: Any, node: int, to_cells: Any, to_facts: Any, to: int) -> None:
    width = cells.shape[1]
    for at in range(0, width, LANES):
        simd.store(to_cells, to * width + at, simd.load(cells, node * width + at, LANES))
    for fact in range(3):
        to_facts[to, fact] = facts[node, fact]


@kernel
def widen(
    model: Any,
    cells: np.ndarray,
    facts: np.ndarray,
    batch: int,
    incumbent: np.ndarray,
    best: int,
    step: int,
    counts: np.ndarray,
    frontier: Any,
    size: int,
    limit: int,
) -> tuple[int, int]:
    """Best-first search for a slice of time, or until the frontier holds `limit` nodes."""
    heap, free, pool_cells, pool_facts = frontier
    for _ in range(20_000):
        if size and pool_facts[heap[0], BOUND] > best - step:
            size = 0
        if size == 0 or size >= limit:
            break
        size = pop(
            heap,
            size,
            free,
            pool_cells,
            pool_facts,
            cells[batch : batch + 1],
            facts[batch : batch + 1],
        )
        height, best = search(
            model, cells, facts, batch + 1, batch, np.int64(1), incumbent, best, step, counts
        )
        size = push(
            heap, size, free, pool_cells, pool_facts, cells[batch:height], facts[batch:height]
        )
    return size, best

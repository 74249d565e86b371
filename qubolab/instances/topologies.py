"""D-Wave's qubit graphs, built straight into arrays, with Ocean's integer labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

_PEGASUS_OFFSETS = np.repeat([[2, 10, 6], [6, 2, 10]], 4, axis=1)


@dataclass(frozen=True, eq=False)
class Topology:
    """`edges` has one row an edge: two positions in `labels`."""

    labels: Sequence[Hashable]
    edges: np.ndarray


def _pairs(*ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    stacked = [np.stack(np.broadcast_arrays(*pair), axis=-1).reshape(-1, 2) for pair in ends]
    return np.concatenate(stacked)


def _induced(edges: np.ndarray, kept: np.ndarray) -> Topology:
    position = (np.cumsum(kept) - 1).astype(np.int32)
    edges = edges[kept[edges[:, 0]] & kept[edges[:, 1]]]
    return Topology(tuple(np.flatnonzero(kept).tolist()), position[edges])


def pegasus(size: int, whole_cells: bool = False) -> Topology:
    """With `whole_cells`, only the 24 (size - 1)^2 qubits of complete unit cells."""
    qubits = np.arange(24 * size * (size - 1), dtype=np.int32).reshape(2, size, 12, size - 1)
    w, k, z, crossing = np.ix_(range(size), range(12), range(size - 1), range(12))
    along = w - (k < _PEGASUS_OFFSETS[1][crossing])
    across = z + (crossing < _PEGASUS_OFFSETS[0][k])
    internal = _pairs((qubits[0, w, k, z], qubits[1, across, crossing, along % (size - 1)]))
    inside = np.broadcast_to((along >= 0) & (along < size - 1), (size, 12, size - 1, 12))
    lines = _pairs((qubits[..., :-1], qubits[..., 1:]), (qubits[:, :, ::2], qubits[:, :, 1::2]))
    kept = np.ones(qubits.shape, bool)
    for direction, split in enumerate((4, 8)):
        kept[direction, 0, : split if whole_cells else 2] = False
        kept[direction, -1, split if whole_cells else 10 :] = False
    return _induced(np.concatenate([lines, internal[inside.ravel()]]), kept.ravel())


def zephyr(size: int) -> Topology:
    qubits = np.arange(16 * size * (2 * size + 1), dtype=np.int32).reshape(2, -1, 4, 2, size)
    w, z, k, h, i, j, a, b = np.ix_(*map(range, (size, size, 4, 4, 2, 2, 2, 2)))
    edges = _pairs(
        (qubits[..., :-1], qubits[..., 1:]),
        (qubits[..., 0, :], qubits[..., 1, :]),
        (qubits[..., 0, 1:], qubits[..., 1, :-1]),
        (
            qubits[0, 2 * w + 1 + a * (2 * i - 1), k, j, z],
            qubits[1, 2 * z + 1 + b * (2 * j - 1), h, i, w],
        ),
    )
    return Topology(range(qubits.size), edges)


def complete(size: int) -> Topology:
    return Topology(range(size), np.stack(np.triu_indices(size, 1), axis=1).astype(np.int32))

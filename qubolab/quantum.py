"""Quantum annealing beyond `solve`: schedules, exact dynamics, embedding and an emulated device."""

from typing import TYPE_CHECKING, Any

from qubolab._lazy import load_name

if TYPE_CHECKING:
    from qubolab.annealer.connection import connect
    from qubolab.solvers.quantum.embedding import embed
    from qubolab.solvers.quantum.emulator import Emulator
    from qubolab.solvers.quantum.qpu import estimate
    from qubolab.solvers.quantum.schedule import Schedule
    from qubolab.solvers.quantum.schroedinger import evolve
    from qubolab.solvers.quantum.spectrum import spectrum

_HOMES = {
    "Emulator": "solvers.quantum.emulator",
    "Schedule": "solvers.quantum.schedule",
    "connect": "annealer.connection",
    "embed": "solvers.quantum.embedding",
    "estimate": "solvers.quantum.qpu",
    "evolve": "solvers.quantum.schroedinger",
    "spectrum": "solvers.quantum.spectrum",
}

__all__ = ["Emulator", "Schedule", "connect", "embed", "estimate", "evolve", "spectrum"]


def __getattr__(name: str) -> Any:
    return load_name(__name__, name, _HOMES)


def __dir__() -> list[str]:
    return __all__

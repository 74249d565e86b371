"""Quantum annealing beyond `solve`: schedules, exact dynamics, embedding and an emulated device."""

from qubolab.solvers.quantum.device import connect
from qubolab.solvers.quantum.embedding import embed
from qubolab.solvers.quantum.emulator import Emulator
from qubolab.solvers.quantum.qpu import estimate
from qubolab.solvers.quantum.schedule import Schedule
from qubolab.solvers.quantum.schroedinger import evolve
from qubolab.solvers.quantum.spectrum import spectrum

__all__ = ["Emulator", "Schedule", "connect", "embed", "estimate", "evolve", "spectrum"]

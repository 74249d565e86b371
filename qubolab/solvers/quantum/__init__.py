"""Quantum annealing: on hardware (live), by Schrödinger evolution (simulated), and by classical
stand-ins (emulated)."""

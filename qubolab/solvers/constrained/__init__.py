"""Solvers for problems with constraints."""

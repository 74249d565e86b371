"""Solvers that prove nothing."""

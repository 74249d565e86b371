"""Solvers that prove their answers. All work on integers, so rounding cannot mislead them."""

"""Tools for writing numba kernels: the decorator and portable vector types."""

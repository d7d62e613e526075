"""Compiles the kernels with Numba for float64 and double-double, and loads the machine code."""

"""Sparse matrices, LU and its update, refinement, and the triangular factor R."""

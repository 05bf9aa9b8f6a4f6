"""Factorisations, compiled kernels and thin wrappers of inner solvers."""

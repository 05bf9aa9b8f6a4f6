"""Flat linear and quadratic programs: MPS, QPS, CPLEX LP and their `.dec` files."""

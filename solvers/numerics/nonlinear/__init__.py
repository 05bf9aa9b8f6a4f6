"""Solvers of smooth nonlinear programs, one at a time or many of one form."""

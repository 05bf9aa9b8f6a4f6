"""Exact solutions of equality-constrained quadratic programs and resistive networks."""

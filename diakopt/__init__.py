"""Diakopt: block-structured optimisation by decomposition."""

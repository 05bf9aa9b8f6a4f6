"""Formulas: parsed, never evaluated as code."""

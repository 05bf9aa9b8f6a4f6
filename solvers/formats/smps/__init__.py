"""SMPS: a core program, its stages, and the distribution of its random entries."""

"""EPANET input files, read for their steady state at time zero."""

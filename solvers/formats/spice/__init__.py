"""SPICE netlists, read for their DC operating point."""

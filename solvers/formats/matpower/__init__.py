"""MATPOWER cases, read for their DC power flow."""

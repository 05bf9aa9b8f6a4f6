"""Compiled simplex and active-set methods for small programs that are solved many times."""

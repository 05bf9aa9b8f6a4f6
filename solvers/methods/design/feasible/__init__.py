"""Methods that move the linking variables, with the blocks solved at each of their values."""

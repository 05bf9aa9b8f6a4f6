"""The block oracle: fix the linking variables or price the linking rows, and solve a block."""

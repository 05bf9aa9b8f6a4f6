"""The blocks and links of a problem: as posted, as a file gives them, or detected."""

"""Claims jobs, supervises the solver process and records its progress."""

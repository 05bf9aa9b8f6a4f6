"""One reader per file format, each giving a spec."""

from solvers.formats.reading import FORMATS, Reading, read_files

__all__ = ["FORMATS", "Reading", "read_files"]

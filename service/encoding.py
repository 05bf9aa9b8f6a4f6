"""Strict JSON as bytes."""

from typing import Any

import orjson


def dumps(document: Any) -> bytes:
    """NumPy arrays are written directly, and numbers that are not finite as null."""
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY, default=lambda array: array.tolist())


def as_text(document: Any) -> str:
    """For a text column. JSON escapes the NUL characters that Postgres cannot hold."""
    return dumps(document).decode()


def verbatim(stored: str | None) -> orjson.Fragment | None:
    """Stored JSON, to be placed in a response without being parsed."""
    return None if stored is None else orjson.Fragment(stored)

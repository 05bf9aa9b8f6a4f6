"""What passes between the API and an intake process."""

from typing import Any, NamedTuple


class Call(NamedTuple):
    """Who asks, and what they sent."""

    owner: str
    request_id: str
    idempotency_key: str | None = None
    content_type: str = ""
    body: bytes = b""


class Order(NamedTuple):
    task: str
    """A name in `tasks.TASKS`."""
    call: Call
    arguments: tuple[Any, ...]
    body_follows: bool
    """A large body comes after this message, as an open file."""

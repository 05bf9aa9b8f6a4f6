"""What a user can get wrong. Each message names the cause and, where it can, the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class DiakoptError(Exception):
    """The base of every error that describes the input, not a fault of the program."""


class InvalidInput(DiakoptError, ValueError):
    """A problem, file, patch or option that cannot be used. It is located by `field`, or by `file` and `line`."""

    def __init__(self, message: str, field: str | None = None, file: str | None = None, line: int | None = None):
        super().__init__(message, field, file, line)
        self.message, self.field, self.file, self.line = message, field, file, line

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}", self.field) if part)
        return f"{place}: {self.message}" if place else self.message


class LimitExceeded(InvalidInput):
    """Input past one of the stated limits."""


class MethodRefused(DiakoptError, ValueError):
    """The method cannot take this problem. `alternatives` are the methods that can."""

    def __init__(self, method: str, reason: str, alternatives: tuple[str, ...] = ()):
        super().__init__(method, reason, alternatives)
        self.method, self.reason, self.alternatives = method, reason, alternatives

    def __str__(self) -> str:
        advice = f"Methods that can: {', '.join(self.alternatives)}." if self.alternatives else "No other method can."
        return f"{self.method} cannot take this problem: {self.reason.rstrip('.')}. {advice}"


def suggest(name: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name: the nearest known one, if any is near."""
    nearest = get_close_matches(name[:100], list(islice(known, 20_000)), n=1)  # capped so that a refusal stays quick
    return f"; did you mean {nearest[0]!r}?" if nearest else ""

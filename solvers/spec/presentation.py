"""The names and units of the file that a problem was read from."""

from solvers.spec.base import Spec
from solvers.spec.fields import Indices


class GivenStructure(Spec):
    """Blocks of a flat problem, as a `.dec` file gives them."""

    blocks: dict[str, Indices]
    """Each block's rows. Rows in no block are linking constraints."""
    linking_variables: Indices | None = None
    """Variables to treat as linking, beside those that the rows of several blocks share."""


class Presentation(Spec):
    """How results are named and scaled. Readers fill it in, and it survives a patch or a new post."""

    format: str | None = None
    """The file format."""
    variables: list[str] | None = None
    """Names of the top-level variables."""
    rows: list[str] | None = None
    """Names of the top-level rows."""
    structure: GivenStructure | None = None

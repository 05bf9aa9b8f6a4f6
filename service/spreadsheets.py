"""Solutions and histories as CSV that is safe to open in a spreadsheet."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

_GROUPS = ("blocks", "subnetworks", "commodities")
_NOT_VALUES = {*_GROUPS, "method", "termination", "bounds", "check", "templates"}
_HISTORY_COLUMNS = ("iteration", "elapsed", "primal_bound", "dual_bound", "gap")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # the last four are their full-width forms


def solution_csv(result: Mapping[str, Any]) -> bytes:
    """One row for each value of a result document. `block` is empty for the top level."""
    return _csv(("block", "quantity", "name", "value"), _solution_rows(result))


def history_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    columns = list(dict.fromkeys([*_HISTORY_COLUMNS, *(name for row in rows for name in row)]))
    return _csv(map(_inert, columns), ([_inert(row.get(name)) for name in columns] for row in rows))


def _solution_rows(result: Mapping[str, Any]) -> Iterator[Iterable[Any]]:
    parts = [("", {quantity: values for quantity, values in result.items() if quantity not in _NOT_VALUES})]
    parts += [part for group in _GROUPS for part in (result.get(group) or {}).items()]
    for block, part in parts:
        for quantity, values in part.items():
            names: Iterable[Any] = [""]
            if isinstance(values, Mapping):
                names, values = map(_inert, values), values.values()
            elif isinstance(values, list):
                names = range(len(values))
            elif values is None:
                continue
            else:
                values = [values]
            yield from zip(repeat(_inert(block)), repeat(quantity), names, map(_inert, values), strict=False)


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))):
        return f"'{cell}"
    return cell


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(header)
    # All text is quoted, so that a semicolon or tab in a name starts no new cell where those separate cells.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    content = text.getvalue().encode()
    return content if content.isascii() else codecs.BOM_UTF8 + content  # Excel needs the mark to read accents

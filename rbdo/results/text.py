"""Numbers and tables as people read them."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo.results.details import Breakdown

_MOST_DIGITS = 13  # values that differ only further out differ by rounding


def number(value: Any, digits: int = 5) -> str:
    """A number or a short array; a dash for none."""
    if value is None:
        return "-"
    if np.ndim(value):
        flat = np.ravel(value)
        more = f", ... ({len(flat)} in all)" if len(flat) > 12 else ""
        return f"[{', '.join(number(item, digits) for item in flat[:12])}{more}]"
    if not math.isfinite(value):
        return "-"
    return f"{value + 0.0:.{digits}g}" if not 10**digits <= abs(value) < 1e9 else f"{value:.0f}"


def digits_apart(values: Collection[float], least: int) -> int:
    """The fewest digits, from `least`, with which some values do not all read the same."""
    enough = (d for d in range(least, _MOST_DIGITS) if len({number(v, d) for v in values}) > 1)
    return next(enough, least)


def with_error(value: Any, error: Any) -> str:
    exact = error is None or np.all(np.asarray(error) <= 1e-7 * np.abs(value))
    return number(value) if exact else f"{number(value)} ± {number(error, 2)}"


def named(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {number(value, 4)}" for name, value in values.items())


def in_case(worst: Mapping[str, Any]) -> str:
    """What follows a value that is the worst over some intervals."""
    return f", at {named(worst)}" if worst else ""


def rounded(count: float) -> int:
    """A guess at a count, rounded up to two digits, and to a multiple of 5."""
    step = max(10 ** (len(str(int(count))) - 2), 5)
    return math.ceil(max(count, 1) / step) * step


def likeliest_way(breakdown: Breakdown) -> str:
    way, chance = next(iter(breakdown.ways.items()))
    if share := breakdown.share(way):
        return f"{way} accounts for about {100 * share:.0f} % of the {breakdown.noun}"
    return f"the likeliest condition alone is {way}, at about {number(chance, 2)}"


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    """Rows of cells as columns of plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(indent + line.rstrip() for line in lines)

"""The problem's own pictures of some designs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbdo.problem.problem import Problem
from rbdo.results.picture import Picture


def draw(problem: Problem, designs: Sequence[dict[str, Any]], warnings: list[str]) -> list[Picture]:
    """One picture per design. A picture that fails costs a warning, never the result."""
    if problem.picture is None:
        return []
    try:
        return [_checked(problem.picture(design)) for design in designs]
    except Exception as error:
        warnings.append(f"The problem's picture failed: {type(error).__name__}: {error}")
        return []


def _checked(picture: Picture) -> Picture:
    points, cells = np.asarray(picture.points, float), np.asarray(picture.cells, int)
    values = np.asarray(picture.values, float)
    if points[cells].shape != (len(values), cells.shape[1], 2) or values.ndim != 1:
        raise ValueError("it needs (x, y) points, rows of indices into them, and a value per row")
    return Picture(points, cells, values, str(picture.label))

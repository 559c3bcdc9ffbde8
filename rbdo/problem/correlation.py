"""The correlations that a problem states, as one matrix."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError, located
from rbdo.problem.design import as_numbers

Pairs = Mapping[tuple[str, str], Any]


def correlation_matrix(
    pearson: Pairs, spearman: Pairs, count: int, columns_of: Callable[[Any], Array]
) -> tuple[Array | None, Array | None]:
    """The matrix, or None for independence; and which entries are already the normal copula's."""
    if not (pearson or spearman):
        return None, None
    matrix, is_rank = np.full((count, count), np.nan), np.zeros((count, count), dtype=bool)
    for section, pairs in (("correlation", pearson), ("rank_correlation", spearman)):
        for pair, given in pairs.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ProblemError(f"{section} maps pairs to numbers, as in {{('p', 'm'): 0.5}}.")
            with located(f"{section}.{pair[0]}.{pair[1]}"):
                entries = _entries(*map(columns_of, pair), given=given)
                both_scatter = np.maximum(*entries[:2]) < count
                rows, columns, values = (part[both_scatter] for part in entries)
                values = 2 * np.sin(np.pi / 6 * values) if section != "correlation" else values
                earlier = matrix[rows, columns]
                if (~np.isnan(earlier) & (earlier != values)).any():
                    raise ProblemError("This pair is given twice, with two values. Keep one.")
                matrix[rows, columns] = matrix[columns, rows] = values
                is_rank[rows, columns] = is_rank[columns, rows] = section != "correlation"
    matrix = np.nan_to_num(matrix)
    return (matrix + np.eye(count), is_rank) if matrix.any() else (None, None)


def _entries(one: Array, other: Array, *, given: Any) -> tuple[Array, Array, Array]:
    """Rows, columns and values: within one array for every pair, between two element by element."""
    values = as_numbers("A correlation", given)
    if np.array_equal(one, other):
        if len(one) == 1:
            raise ProblemError("An input cannot be correlated with itself. Name two inputs.")
        i, j = np.triu_indices(len(one), 1)
        if values.shape == (len(one), len(one)) and np.allclose(values, values.T):
            values = values[i, j]
        one, other = one[i], one[j]
    try:
        rows, columns, values = np.broadcast_arrays(one, other, values)
    except ValueError:
        raise ProblemError("Give one number, or a symmetric matrix for one array.") from None
    if (np.abs(values) > 1).any() or (rows == columns).any():
        raise ProblemError("A correlation of two inputs lies between -1 and 1.")
    return rows, columns, values

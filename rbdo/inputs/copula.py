"""The factor of a correlation matrix, which may be singular, or a message on why it has none."""

from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError

_SINGULAR = 1e-9  # an input that has less of its variance to itself is fixed by the others
_ROUNDED, _BENT = 1e-3, 0.03  # how far a stated entry, and the copula's, may be from a valid one
_MOST_NAMED = 8


def factor_of(copula: Array, stated: Array, names: Sequence[str]) -> tuple[Array, bool]:
    """A square matrix whose product with its transpose is `copula`, and whether it is singular.

    A regular one is triangular. A singular one holds the modes, the strongest first, and then zeros.
    """
    try:
        if np.diag(factor := np.linalg.cholesky(copula)).min() ** 2 > _SINGULAR:
            return factor, False
    except np.linalg.LinAlgError:
        pass
    for matrix, slack in ((stated, _ROUNDED), (copula, _BENT)):
        factor = _nearest_factor(matrix)
        if np.abs(factor @ factor.T - matrix).max() > slack:
            raise _contradiction(matrix, names, matrix is copula)
    return factor, True


def _nearest_factor(matrix: Array) -> Array:
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(matrix))
    vectors = vectors * np.where(np.sqrt(1 + np.arange(len(matrix))) @ vectors < 0, -1, 1)
    factor = vectors * np.sqrt(values * (values > _SINGULAR))
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def _contradiction(matrix: Array, names: Sequence[str], is_bent: bool) -> ProblemError:
    """It names a few inputs whose own correlations already contradict each other."""

    def is_invalid(some: Sequence[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(some, some)])[0] < -_ROUNDED)

    order = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0])).tolist()
    sizes = np.unique(np.geomspace(3, len(order), 20).round().astype(int))
    group = next((order[:size] for size in sizes if is_invalid(order[:size])), order)
    for one in group[::-1] if len(group) < _MOST_NAMED**2 else ():
        rest = [other for other in group if other != one]
        group = rest if is_invalid(rest) else group
    shown = [names[i] for i in sorted(group[:_MOST_NAMED])]
    shown += ["others"] * (len(group) > _MOST_NAMED)
    return ProblemError(
        f"The correlations of {', '.join(shown[:-1])} and {shown[-1]} contradict each other"
        f"{', given their distributions' * is_bent}: their matrix is not positive semidefinite. "
        "Weaken some, or add the ones that they imply."
    )

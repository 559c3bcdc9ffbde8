"""Random fields, by the truncated Karhunen-Loève expansion of a normal field."""

import hashlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.spatial import distance

from rbdo.arrays import Array
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.inputs import nataf
from rbdo.inputs.discrete import from_scipy
from rbdo.inputs.families import Distribution, FromNormals, Given
from rbdo.inputs.fitted import Fitted
from rbdo.inputs.scipy_laws import is_scipys

MAX_POINTS, MAX_MODES = 20_000, 1000
KERNELS: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda apart: np.exp(-(apart**2)),
    "exponential": lambda apart: np.exp(-apart),
}
_WANTED = 0.9995  # of the variance; the rest moves a probability of 1e-3 by a quarter of a percent
_USUAL_MOST = 50  # modes, unless more are asked for, since each costs runs
_LANDMARKS = 1200  # points whose matrix is decomposed; the others follow by Nyström's formula
_UNEVEN = 1e-3  # of the landmarks' weights, so that a symmetric mesh has the same modes everywhere
_LEAST_MODE = 1e-10  # of the first one's variance; weaker ones are rounding


class Field(FromNormals):
    """A random field: an array with one value for each point, alike where the points are close.

    It is a sum of *modes*, fixed shapes with random weights (its Karhunen-Loève expansion).

    Parameters
    ----------
    margin
        The distribution at each point. Its parameters may be arrays, or formulas.
    points
        One coordinate for each point, or one row of two or three.
    length
        The correlation length: one number, or one for each coordinate.
    kernel
        Values that are d apart correlate by exp(-(d/length)²) for "gaussian", and by exp(-d/length)
        for "exponential".
    modes
        How many modes to keep. Runs follow this number, not that of the points. By default they
        hold 99.95 % of the variance, but are 50 at most.

    Examples
    --------
    >>> import rbdo
    >>> soil = rbdo.Field(rbdo.LogNormal(mean=30, cov=0.3), points=range(20), length=40)
    >>> problem = rbdo.Problem(lambda soil: {"y": soil.mean()}, inputs={"soil": soil})
    >>> round(rbdo.analyze(problem, "mean(y)")["mean(y)"].value)
    30
    """

    def __init__(
        self,
        margin: Any,
        *,
        points: ArrayLike,
        length: ArrayLike,
        kernel: str = "gaussian",
        modes: int | None = None,
    ) -> None:
        super().__init__()
        self.margin = from_scipy(margin) if is_scipys(margin) else margin
        if not isinstance(self.margin, Distribution) or isinstance(self.margin, FromNormals):
            raise ProblemError(f"A field's margin is a continuous distribution, not {margin!r}.")
        if isinstance(self.margin, Fitted) and self.margin.is_uncertain:
            raise ProblemError(
                "A field's margin cannot be uncertain, since all its points share the unknown "
                "parameters. Remove uncertain, or state a family whose mean is another input."
            )
        self.doubts = self.margin.doubts
        require_choice("kernel", kernel, KERNELS)
        if modes is not None:
            require_integer("modes", modes, 1, MAX_MODES)
        self.points, self.kernel, self.modes = _coordinates(points), kernel, modes
        self.length = _lengths(length, self.points.shape[1])
        self.parameters, self.size = self.margin.parameters, len(self.points)

    def __repr__(self) -> str:
        where = hashlib.sha256(self.points.tobytes()).hexdigest()[:12]
        return (
            f"Field({self.margin!r}, points=<{len(self.points)}, {where}>, "
            f"length={self.length.tolist()}, kernel={self.kernel!r}, modes={self.modes})"
        )

    def describe(self) -> str:
        """In words, without its margin."""
        lengths = " by ".join(f"{length:g}" for length in self.length)
        return (
            f"a random field on {len(self.points):,} points, with a {self.kernel} correlation of "
            f"length {lengths}"
        )

    @property
    def has_mean(self) -> bool:
        return not hasattr(self, "margin") or self.margin.has_mean

    def with_mean(self, mean: Any) -> "Field":
        settings = {"length": self.length, "kernel": self.kernel, "modes": self.modes}
        return Field(self.margin.with_mean(mean), points=self.points, **settings)  # type: ignore[arg-type]

    def require_complete(self) -> None:
        if not self.has_mean:
            self.margin.require_complete()

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        return self.margin.rules(given)

    def value_at(self, rank: Array, *parameters: Array) -> Array:
        return self.margin.value_at(rank, *parameters)

    def rank_of(self, value: Array, *parameters: Array) -> Array:
        """The inverse of `value_at`."""
        given = dict(zip(self.parameters, parameters, strict=True))
        location, scale, a, b = self.margin.natural(given)
        return self.margin.shape.to_normal((value - location) / scale, a, b)

    def basis(self, typical: Given) -> Array:
        """The modes (columns) of the normal field that gives the values their correlation.

        That depends on the margin's shape, which is taken at some `typical` parameters.
        """
        return _modes(*self._covariance(typical), self.modes)

    def remainder(self, typical: Given, count: int, rng: np.random.Generator) -> Array:
        """Samples (rows) of all that the `basis` leaves out of the normal field."""
        kept, weights, found = self.basis(typical).shape[1], None, []
        for modes in _modes_by_part(*self._covariance(typical), _LANDMARKS):
            if weights is None:
                weights = rng.standard_normal((modes.shape[1] - kept, count))
            between = np.sqrt(np.maximum(1 - (modes**2).sum(axis=1, keepdims=True), 0))
            found.append(
                modes[:, kept:] @ weights + between * rng.standard_normal((len(modes), count))
            )
        return np.vstack(found).T

    def _covariance(self, typical: Given) -> tuple[bytes, int, str, Any]:
        """All that decides the modes, in a form that a cache can take."""
        with np.errstate(all="ignore"):
            a, b = (float(np.median(part)) for part in self.margin.natural(typical)[2:])
        scaled = self.points / self.length
        return scaled.tobytes(), scaled.shape[1], self.kernel, (self.margin.shape, a, b)


@lru_cache(maxsize=8)
def _modes(points: bytes, width: int, kernel: str, margin: Any, modes: int | None) -> Array:
    return np.vstack([*_modes_by_part(points, width, kernel, margin, modes)])


def _modes_by_part(
    points: bytes, width: int, kernel: str, margin: Any, modes: int | None
) -> Iterator[Array]:
    """The modes (columns) at some of the points after another, which bounds the memory."""
    scaled, rng = np.frombuffer(points).reshape(-1, width), np.random.default_rng(0)
    landmarks = scaled[np.linspace(0, len(scaled) - 1, min(len(scaled), _LANDMARKS)).astype(int)]
    if width > 1 and len(scaled) > _LANDMARKS:  # a stride could skip whole rows of a grid
        landmarks = scaled[rng.permutation(len(scaled))[:_LANDMARKS]]

    def correlations(some: Array) -> Array:
        return nataf.of_like_inputs(KERNELS[kernel](distance.cdist(some, landmarks)), margin)

    count, most = len(landmarks), min(modes or _USUAL_MOST, len(landmarks))
    weights = 1 + _UNEVEN * rng.random(count)
    matrix = weights[:, None] * correlations(landmarks) * weights
    values, vectors = (
        part[..., ::-1] for part in linalg.eigh(matrix, subset_by_index=(count - most, count - 1))
    )
    kept = values > _LEAST_MODE * values[0]
    if modes is None:
        kept &= np.cumsum(values) - values < _WANTED * np.trace(matrix)
    vectors = vectors[:, kept] * np.sign(rng.random(count) @ vectors[:, kept])
    extension = weights[:, None] * vectors / np.sqrt(values[kept])
    parts = np.array_split(scaled, len(scaled) // _LANDMARKS + 1)
    return (correlations(part) @ extension for part in parts)


def _coordinates(points: Any) -> Array:
    try:
        found = np.array(points, dtype=float)
    except (ValueError, TypeError):
        found = np.empty(0)
    found = found[:, None] if found.ndim == 1 else found
    if found.ndim != 2 or len(found) < 2 or found.shape[1] > 3 or not np.isfinite(found).all():
        raise ProblemError(
            "points must list two or more points, each a number or a row of two or three numbers."
        )
    if len(found) > MAX_POINTS:
        raise ProblemError(
            f"A field may have {MAX_POINTS:,} points at most, not {len(found):,}. "
            "Give fewer, and let the model interpolate."
        )
    return found


def _lengths(length: Any, width: int) -> Array:
    try:
        found = np.atleast_1d(np.array(length, dtype=float))
    except (ValueError, TypeError):
        found = np.empty(0)
    if found.shape not in ((1,), (width,)) or not (found > 0).all():
        raise ProblemError(f"length is {length!r}; give a number above 0, or one per coordinate.")
    return found

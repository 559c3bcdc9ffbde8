"""The mean of each input, which a partial factor is taken over, and responses at those means."""

from collections.abc import Sequence

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term, on_points, term
from rbdo.inputs.seed import SEED, Seeds
from rbdo.postprocess.forecast import values_at
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.space import Space
from rbdo.study.approximation import Approximation

_POINTS, _MOST_CELLS = 16_384, 2**21
# Of an input's scatter: a mean that is nearer to 0 is rounding, or the error of its sample.
_ROUNDING, _SAMPLING = 1e-9, 2e-3


def input_means(inputs: InputsAtDesign) -> dict[str, Array]:
    """Of each input that scatters, but for a seed. NaN where its law has none."""
    space, margins, found = inputs.space, inputs.margins, dict[str, Array]()
    means = np.append(_cleaned(margins.mean, _ROUNDING * margins.spread), inputs.fixed)
    points: Array | None = None
    for name, given in space.inputs.items():
        if name == SEED and isinstance(given, Seeds):
            continue
        if name in space.tables:
            rows = space.tables[name].rows
            own = _cleaned(rows.mean(axis=0), _ROUNDING * rows.std(axis=0))
            found[name] = own.reshape(space.derived[name].shape)
        elif name in space.derived:
            if points is None:
                count = int(np.clip(_MOST_CELLS // 2 ** space.width.bit_length(), 1024, _POINTS))
                points = inputs.points(quasi_normal(count, inputs.count, np.random.default_rng(0)))
            terms, error = space.derived[name], _SAMPLING * _POINTS / len(points)
            samples = (on_points(part, points, {}) for part in terms.flat)
            own = np.array([_cleaned(one.mean(), error * one.std()) for one in samples])
            found[name] = own.reshape(terms.shape)
        elif name in space.random:
            found[name] = means[space.places[name]]
    return found


def at_means(at: Approximation, terms: Sequence[Term], designs: Sequence[InputsAtDesign]) -> Array:
    """Some terms (rows) on the surrogate, with the inputs at their means at each design."""
    space, points = at.study.space, np.array([inputs.centre for inputs in designs])
    if not space.tables:
        return at.responses(terms)(points)
    # The middle of a table's tree is just some row, so its columns are set to their means.
    given = {term("point", value=k): column for k, column in enumerate(points.T)}
    for name, table in space.tables.items():
        for part, mean in zip(space.derived[name].flat, table.rows.mean(axis=0), strict=True):
            if part.op != "constant":
                given[part] = np.full(len(points), mean)
    return values_at(at, terms, points[0], given)


def has_medians(space: Space) -> bool:
    """Whether `at_means` takes some input at its median instead."""
    return any(name in space.derived and name not in space.tables for name in space.random)


def _cleaned(means: Array, noise: Array) -> Array:
    return np.where(np.isfinite(means), np.where(np.abs(means) <= noise, 0.0, means), np.nan)

"""The mean of each input, which a partial factor is taken over."""

import numpy as np

from rbdo.arrays import Array
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import on_points
from rbdo.inputs.seed import SEED, Seeds
from rbdo.problem.inputs_at_design import InputsAtDesign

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


def _cleaned(means: Array, noise: Array) -> Array:
    return np.where(np.isfinite(means), np.where(np.abs(means) <= noise, 0.0, means), np.nan)

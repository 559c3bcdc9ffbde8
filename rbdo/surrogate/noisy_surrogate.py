"""The outputs of a stochastic model: for each, a fit and the law of the runs about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbdo.arrays import Array
from rbdo.problem.arguments import Arguments
from rbdo.surrogate.fit import Fit, at_runs
from rbdo.surrogate.forms import Form, Forms, PieceForm
from rbdo.surrogate.noise import Scale, Shape, fit_scale, fit_shape
from rbdo.surrogate.selection import best_trends, fit_alone
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import Coordinates, OutputTransform, coordinate_choices

_LEAST_NOISE = 0.3  # of a left-out error: what counts as noise even where the fit meets the run
_TIED, _LEAST_TIED = 0.1, 5  # a value that so many runs share is an atom of the law


@dataclass(frozen=True, eq=False)
class Law:
    """One response's, on the scale of `transform`. Arguments `x` are those but for the seed."""

    fit: Fit
    transform: OutputTransform
    choices: Sequence[Coordinates]

    def _features(self, x: Array, z: Array) -> Array:
        """What the noise may grow with: the response, and each argument on two scales."""
        t = np.hstack([choice(x) for choice in self.choices if not choice.reciprocal])
        sizes = np.abs(z) + 0.1 * np.abs(self.fit.y).mean() + 1e-300
        return np.column_stack([np.log(sizes), z / (np.abs(self.fit.y).max() or 1.0), t, t**2])

    @cached_property
    def _fitted(self) -> Array:
        return at_runs(self.fit, self.fit.x)

    @cached_property
    def _residuals(self) -> Array:
        """Studentized: a residual in the fit is too small, and one left out too large."""
        left_out, within = self.fit.loo_residuals[:, 0], self.fit.y[:, 0] - self._fitted
        shares = np.sqrt(np.abs(within) / (np.abs(left_out) + 1e-300))
        return left_out * np.clip(shares, _LEAST_NOISE, 1.0) * (not self.fit.is_exact)

    @cached_property
    def scale(self) -> Scale:
        return fit_scale(self._features(self.fit.x, self._fitted), self._residuals)

    @cached_property
    def _scales(self) -> Array:
        return self.scale(self._features(self.fit.x, self._fitted))

    @cached_property
    def noises(self) -> Array:
        """Each run's standardized residual."""
        return self._residuals / self._scales

    @property
    def left_out_noises(self) -> Array:
        """The same by a fit that has not seen the run, so with that fit's own error."""
        return self.fit.loo_residuals[:, 0] * (not self.fit.is_exact) / self._scales

    @cached_property
    def shape(self) -> Shape:
        return fit_shape(self.noises)

    def located(self, x: Array) -> tuple[Array, Array]:
        """The fit and the scale at some rows."""
        z = at_runs(self.fit, x)
        return z, self.scale(self._features(x, z))

    @property
    def cost(self) -> float:
        """Minus the mean log likelihood of a left-out run, if the noise were Laplace's."""
        y = self.transform.inverse(self.fit.y[:, 0])
        scales = self._scales * self.transform.rate(y)
        return float(np.log(scales).mean() + np.log(np.abs(self.left_out_noises).mean() + 1e-9))


class NoisySurrogate:
    """Fits each output when it is first asked for, to the runs `x` and `y`, which all have values.

    The argument `seed` is left out of the fits. Its column of a point, `rank`, picks a value from
    the law instead. The other parameters are those of `Surrogate`.
    """

    def __init__(
        self,
        arguments: Arguments,
        x: Array,
        y: Array,
        origin: Array,
        positive: Array,
        settings: FitSettings,
        earlier: Forms,
        seed: int,
    ) -> None:
        self.arguments, self.x, self.y, self.earlier, self._seed = arguments, x, y, earlier, seed
        self.rank = int(arguments.terms[seed].columns("point")[0])
        self.settings = replace(
            settings, transforms_response=False, most_ridges=0, most_multiplied=0
        )
        self.forms: dict[int, Form] = {}
        positive = np.append(positive, np.zeros(len(arguments) - len(positive), dtype=bool))
        positive[seed] = False
        self._choices = coordinate_choices(
            self._unseeded(x), self._unseeded(origin[None])[0], positive
        )
        self._laws: dict[int, Law] = {}

    def _unseeded(self, x: Array) -> Array:
        """The seed's column stays, as zeros, so that a model with no other argument has one."""
        return np.where(np.arange(x.shape[1]) == self._seed, 0.0, x)

    def law(self, column: int) -> Law:
        if column not in self._laws:
            law = self._laws[column] = self._kept(column) or self._chosen(self.y[:, column])
            piece = replace(PieceForm.of(law.fit), transform=law.transform)
            self.forms[column] = Form(piece.runs, 0.0, (piece,))
        return self._laws[column]

    def _kept(self, column: int) -> Law | None:
        piece, y = (
            self.earlier[column].pieces[0] if column in self.earlier else None,
            self.y[:, column],
        )
        if not (piece and piece.transform.suits(y)):
            return None
        plain = replace(piece, transform=OutputTransform())
        fit = plain.fitted(self._unseeded(self.x), piece.transform(y), self.settings)
        return Law(fit, piece.transform, self._choices) if fit else None

    def _chosen(self, y: Array) -> Law:
        """The response or its logarithm, whichever a polynomial and its noise make likelier."""
        x, choices, settings = self._unseeded(self.x), self._choices, self.settings
        transforms = [OutputTransform(), OutputTransform(0), OutputTransform(0, -1.0)]
        trials = [
            Law(best_trends(x, t(y), choices, settings)[0], t, choices)
            for t in transforms
            if t.suits(y)
        ]
        best = next((law for law in trials if law.fit.is_exact), None)
        if best is not None:
            return best
        transform = min(trials, key=lambda law: law.cost).transform
        fit = fit_alone(x, transform(y), choices, settings)
        assert isinstance(fit, Fit)
        return Law(fit, transform, choices)

    def has_atom(self, column: int) -> bool:
        """Whether many runs share one value, while the others scatter."""
        most = np.unique(self.y[:, column], return_counts=True)[1].max()
        return bool(most >= max(_TIED * len(self.y), _LEAST_TIED)) and self.is_noisy(column)

    def is_noisy(self, column: int) -> bool:
        """False if it is the same in all runs that differ only by their random numbers."""
        fixed, y = self.x[:, self.arguments.random :], self.y[:, column]
        _, first, design = np.unique(fixed, axis=0, return_index=True, return_inverse=True)
        is_steady = len(first) < len(y) and (y == y[first][design]).all()
        return not (is_steady or self.law(column).fit.is_exact)

    def with_noise(self, points: Array, column: int, noises: Array) -> Array:
        """An output at some points (n,), with standardized `noises` of the shape (..., n or 1)."""
        law = self.law(column)
        z, scale = law.located(self._unseeded(self.arguments(points)))
        return law.transform.inverse(z + scale * noises)

    def at_ranks(self, points: Array, column: int, ranks: Array) -> Array:
        return self.with_noise(points, column, self.law(column).shape(ranks))

    def predict(self, points: Array, columns: Sequence[int]) -> dict[int, Array]:
        return {c: self.at_ranks(points, c, points[:, self.rank]) for c in columns}

"""All of a model's outputs, fitted to the runs so far."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from rbdo.arrays import Array, chunks
from rbdo.problem.arguments import Arguments
from rbdo.surrogate.fit import Fit
from rbdo.surrogate.forms import NO_FORMS, Form, Forms
from rbdo.surrogate.gradient_fit import LEAST_GRADIENTS, GradientFit, Gradients, gradient_fits
from rbdo.surrogate.piecewise import AnyFit, Chosen, fit_flag, fit_response
from rbdo.surrogate.selection import fit_together
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import Coordinates, coordinate_choices

SURVIVAL = -1
"""An output of the surrogate alone, which is negative where runs of the model fail."""

_TOO_MANY = 3  # times the most fits of their own
_ROWS, _CELLS = 2048, 100_000  # points and their numbers at once: enough to outweigh a call's cost


class Surrogate:
    """Fits an output when it is first asked for, to the runs `x` and `y` that have values.

    `arguments` makes `x` of a point. The first of them are random: one for each
    entry of `positive`, which says if it is so by nature. Polynomials are centred on `origin`.
    `gradients` gives an output's, at all the runs, if the model has any. Fits start from the
    `earlier` forms, and leave theirs in `forms`. The study has made so many `runs` in all.
    """

    def __init__(
        self,
        arguments: Arguments,
        x: Array,
        y: Array,
        origin: Array,
        positive: Array,
        gradients: Callable[[int], Gradients] | None,
        settings: FitSettings,
        earlier: Forms = NO_FORMS,
        runs: int = 0,
    ) -> None:
        self.arguments, self._origin, self._random = arguments, origin, len(positive)
        self.settings, self.earlier, self._runs = settings, earlier, runs
        self.forms: dict[int, Form] = {}
        positive = np.append(positive, np.zeros(len(arguments) - len(positive), dtype=bool))
        finished: Array = ~np.isnan(y).max(axis=1)
        self.x, self.y = x[finished], y[finished]
        self._finished, self._all_gradients = finished, gradients
        self.has_failures = not finished.all()
        self._choices = coordinate_choices(x, origin, positive)
        self._fits: dict[int, tuple[AnyFit, int]] = {}
        if self.has_failures:
            flag = fit_flag(x, finished, self._choices, settings, runs, earlier.get(SURVIVAL))
            self._take(SURVIVAL, flag)

    def _take(self, column: int, chosen: Chosen) -> None:
        self._fits[column], self.forms[column] = (chosen.fit, 0), chosen.form

    def prepare(self, ranked: Sequence[int], telling: int | None = None) -> None:
        """Fit some outputs. The first that are `telling` get fits of their own, as far as time
        allows, and the rest share theirs."""
        new = [column for column in dict.fromkeys(ranked) if column not in self._fits]
        if not new:
            return
        settings, work = self.settings, len(self.x) * np.sqrt(len(self.arguments))
        least, most = settings.own_fits
        telling = len(new) if telling is None else telling
        telling *= telling < _TOO_MANY * most  # a few better fits would not help among so many
        own = int(np.clip(min(settings.fitting_work / work, telling), least, most))
        for place, column in enumerate(new[:own]):
            self._take(column, self._fit(column, settings if place < least else settings.quicker()))
        for column in new[own:]:
            if (gradients := self._gradients(column)) and np.ptp(y := self.y[:, column]):
                self._fits[column] = gradient_fits(self.x, y, gradients, self._choices[:1])[0], 0
        if rest := [column for column in new if column not in self._fits]:
            for fit, held in fit_together(
                self.x, self.y[:, rest], self._choices, self.settings
            ).items():
                self._fits |= {rest[k]: (fit, pick) for pick, k in enumerate(held)}

    def _gradients(self, column: int) -> Gradients | None:
        found = self._all_gradients(column)[self._finished] if self._all_gradients else None
        return found if found and found.known.sum() >= LEAST_GRADIENTS else None

    def _fit(self, column: int, settings: FitSettings) -> Chosen:
        """An output that no random input has ever changed is fitted to the other arguments alone."""
        y, kept = self.y[:, column], self.earlier.get(column)

        def fitted(
            x: Array, y: Array, choices: list[Coordinates], gradients: Gradients | None = None
        ) -> Chosen:
            is_alike = kept and kept.arguments == x.shape[1]
            return fit_response(
                x, y, choices, settings, gradients, self._runs, kept if is_alike else None
            )

        if gradients := self._gradients(column):  # they show that by themselves
            return fitted(self.x, y, self._choices, gradients)
        fixed = self.x[:, self._random :]
        _, first, design = np.unique(fixed, axis=0, return_index=True, return_inverse=True)
        if not 1 < len(first) < len(y) - self._random or (y != y[first][design]).any():
            return fitted(self.x, y, self._choices)
        rows, origin = np.sort(first), self._origin[self._random :]
        choices = coordinate_choices(fixed[rows], origin, np.zeros(len(origin), dtype=bool))
        return fitted(fixed[rows], y[rows], choices)

    def is_exact(self, columns: Sequence[int]) -> bool:
        """Whether polynomials reproduce every run of some outputs."""
        self.prepare(columns)
        return all(
            (isinstance(fit, Fit) and not fit.process)
            or (isinstance(fit, GradientFit) and fit.is_exact)
            for fit, _ in (self._fits[column] for column in columns)
        )

    def left_out(self, column: int) -> dict[bytes, float]:
        """By each run's arguments, an output's error when that run is left out. A fit in two pieces,
        or to some of the arguments, has none."""
        fit, pick = self._fits[column]
        if not (isinstance(fit, Fit) and fit.x.shape == self.x.shape):
            return {}
        transform = fit.transforms[pick]
        errors = fit.loo_residuals[:, pick] * transform.slope(fit.z[:, pick])
        return {row.tobytes(): error for row, error in zip(self.x, errors, strict=True)}

    def has_slopes(self, columns: Sequence[int]) -> bool:
        """Fits in two pieces are differenced instead."""
        self.prepare(columns)
        return all(isinstance(self._fits[column][0], Fit | GradientFit) for column in columns)

    def slopes(self, points: Array, column: int) -> Array:
        fit, pick = self._fits[column]
        assert isinstance(fit, Fit | GradientFit)
        return self.arguments.pull_back(points, fit.slopes(self.arguments(points), pick))

    def predict(self, points: Array, columns: Sequence[int]) -> dict[int, Array]:
        """Some outputs at each point."""
        return {c: rows[0] for c, rows in self.bands(points, columns, np.zeros(1)).items()}

    def bands(
        self, points: Array, columns: Sequence[int], deviations: Array, are_runs: bool = False
    ) -> dict[int, Array]:
        """Some outputs, each so many of its standard deviations (rows) above its prediction.

        Points that `are_runs` are rows of the model's arguments already.
        """
        self.prepare(columns)
        found = {column: np.empty((len(deviations), len(points))) for column in columns}
        groups: dict[AnyFit, dict[int, int]] = {}
        for column in columns:
            fit, pick = self._fits[column]
            groups.setdefault(fit, {})[column] = pick
        for rows in chunks(len(points), 1, min(_ROWS, _CELLS // len(self.arguments))):
            x = points[rows] if are_runs else self.arguments(points[rows])
            scaled = cache(partial(Coordinates.__call__, x=x))
            for fit, picks in groups.items():
                predicted = fit.predict(scaled, np.array([*picks.values()]), deviations)
                for column, values in zip(picks, predicted, strict=True):
                    found[column][:, rows] = values
        return found

"""What is remembered of a fit from round to round, since choosing it costs far more than refitting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

from rbdo.arrays import Array
from rbdo.surrogate.classifier import BoundaryForm
from rbdo.surrogate.fit import Fit
from rbdo.surrogate.kriging import Kernel, retuned
from rbdo.surrogate.settings import FitSettings
from rbdo.surrogate.transforms import Coordinates, OutputTransform
from rbdo.surrogate.trend import Terms


@dataclass(frozen=True, eq=False)
class PieceForm:
    """A `Fit` of one response without its data. It was chosen on so many `runs`."""

    runs: int
    coordinates: Coordinates
    transform: OutputTransform
    terms: Terms
    optimism: float
    kernel: Kernel | None

    @classmethod
    def of(cls, fit: Fit) -> "PieceForm":
        kernel = fit.process.kernel if fit.process else None
        parts = fit.coordinates, fit.transforms[0], fit.terms, fit.optimism
        return cls(fit.chosen_on or len(fit.x), *parts, kernel)

    def fitted(self, x: Array, y: Array, settings: FitSettings) -> Fit | None:
        """On other runs. None if they are too many more, or if they plainly do not suit it."""
        is_due = self.kernel and len(y) >= settings.keeps_until * self.runs
        if is_due or len(y) <= len(self.terms) or not self.transform.suits(y):
            return None
        terms = self.terms
        if terms.feature:
            terms = replace(terms, feature=terms.feature.refitted(self.coordinates(x), y))
        fit = Fit(x, y[:, None], self.coordinates, [self.transform], terms, self.optimism)
        fit = replace(fit, chosen_on=self.runs)
        if fit.is_exact or not self.kernel:
            return fit if fit.is_exact else None
        process = retuned(self.kernel, fit.coordinates(x), fit.basis, fit.z, settings.retuning)
        return replace(fit, process=process)


@dataclass(frozen=True, eq=False)
class Form:
    """One response's. It was chosen after so many `runs` of the study, with a mean `error`.

    It has one of the `pieces` or, if a rule has `split` the runs, two and a `boundary`. A piece is
    None where there is nothing to keep, as for a constant.
    """

    runs: int
    error: float
    pieces: tuple[PieceForm | None, ...]
    split: str | None = None
    boundary: BoundaryForm | None = None

    @property
    def arguments(self) -> int:
        """How many it reads; 0 if there is nothing to keep."""
        part = self.boundary or self.pieces[0]
        return len(part.coordinates.floors) if part else 0


Forms = Mapping[int, Form]
"""By the output's column."""
NO_FORMS: Forms = MappingProxyType({})

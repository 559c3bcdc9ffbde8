"""An input whose distribution is fitted to measurements."""

import copy
import hashlib
import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rbdo.arrays import Array
from rbdo.errors import ProblemError, require_choice
from rbdo.formulas.terms import Term
from rbdo.inputs.families import Distribution, Given, Natural
from rbdo.inputs.fit_values import flags_of, measurements_of, require_enough, reversed_flags
from rbdo.inputs.fits import FITS, ONLY_ON_REQUEST, THREE_PARAMETERS, Fit, doubts_of, fit_of
from rbdo.inputs.likelihoods import KINDS, NormalKind
from rbdo.inputs.posterior import Posterior
from rbdo.inputs.predictive import Predictive
from rbdo.inputs.shared_parameters import SharedParameters

RIVAL_AIC = 4.0
"""A family whose AIC is within this of another's is at least a seventh as likely."""
_BY_NAME = {name.lower(): name for name in FITS}
_SPELLINGS = {
    "gev": r"gen(erali[sz]ed)?extreme(value)?",
    "weibull3": r"weibull3p(arameters?)?|(3|three)p(arameter)?weibull",
}


class Fitted(Distribution):
    """A random input whose distribution is fitted to measurements, by maximum likelihood.

    A result warns where the fewness of the values, or a family that fits about as well, would give
    another answer. It also warns where two inputs have as many values, and these go together though
    no correlation is stated.

    Parameters
    ----------
    values
        The measurements; five or more.
    family
        A class such as `rbdo.Gumbel`, or its name. By default it is the one of Normal, LogNormal,
        Gumbel, Weibull and Gamma with the least AIC, Akaike's information criterion. Exponential,
        Uniform, "gev" (generalized extreme value) and "weibull3" (with a lower bound as its third
        parameter) are used only if you name them.
    uncertain
        Allows for how few the values are, by the predictive law. A normal becomes Student's t.
    censored
        One flag for each value: true where it is only known to be exceeded, as when a test was
        stopped before the piece failed.
    size
        Makes an array of so many inputs. They are independent, but that `uncertain` ones share the
        unknown parameters.
    source
        Says in the report where the values came from.

    Examples
    --------
    >>> import rbdo
    >>> load = rbdo.Fitted([92, 104, 97, 111, 88, 101, 107], family=rbdo.Normal)
    >>> problem = rbdo.Problem(inputs={"load": load}, responses={"stress": "load / 2"})
    >>> round(rbdo.analyze(problem, "mean(stress)")["mean(stress)"].value)
    50
    """

    sheet = ""
    """The path of its sheet, as a problem file gives it."""

    def __init__(
        self,
        values: ArrayLike,
        family: type[Distribution] | str | None = None,
        *,
        uncertain: bool = False,
        censored: ArrayLike | None = None,
        size: int | None = None,
        source: str = "",
    ) -> None:
        if not isinstance(uncertain, bool | np.bool_):
            raise ProblemError(f"uncertain must be True or False, not {uncertain!r}.")
        self.measurements, flags = measurements_of(values), flags_of(censored, values)
        order = np.lexsort((flags, self.measurements.values))
        self.values, self.censored = self.measurements.values[order], flags[order]
        self.source, self.is_stated, self.is_uncertain = source, family is not None, bool(uncertain)
        stated = None if family is None else _family(family)
        require_enough(self.values, self.censored, stated if stated in THREE_PARAMETERS else None)
        found = self._fits(stated)
        self.fits = sorted(found.values(), key=lambda fit: fit.aic)
        fit = found[stated] if stated else self.fits[0]
        self.forms = fit.distribution.forms  # type: ignore[misc]
        super().__init__(size=size, **fit.distribution.parameters)
        self._times = 1
        self._adopt(fit)
        self.doubts = (
            *reversed_flags(self.values, self.censored),
            *doubts_of(fit, self.values, self.censored, self.is_uncertain),
        )

    def _fits(self, stated: str | None) -> dict[str, Fit]:
        tried = [one for one in FITS if one not in ONLY_ON_REQUEST or one == stated]
        found = {one: fit for one in tried if (fit := fit_of(one, self.values, self.censored))}
        if not found:
            raise ProblemError("No family fits values of this size. Give them in other units.")
        if stated and stated not in found:
            why = f"the least is {self.values[0]:g}" if self.values[0] <= 0 else "they barely vary"
            raise ProblemError(f"{stated} cannot fit these values: {why}. Choose another family.")
        return found

    def _adopt(self, fit: Fit) -> None:
        self.fit, self._used, self.law = fit, fit.distribution, fit.law
        self.shared: SharedParameters | None = None
        if self.is_uncertain:
            kind, values, times = KINDS[fit.name], self.values, self._times
            posterior = Posterior(kind, values, self.censored, fit.law, fit.shape, times)
            is_student = isinstance(kind, NormalKind) and not self.censored.any()
            self._used = Predictive(posterior, np.repeat(values, times) if is_student else None)
            self.law = self._used.law
            self.shared = SharedParameters(posterior) if (self.size or 1) > 1 else None
        self.shared_normals = self.shared.count + (self.size or 1) if self.shared else 0
        for name in ("shape", "forms", "follows_moments", "parameters"):
            setattr(self, name, getattr(self._used, name))

    @property
    def rivals(self) -> list[Fit]:
        """The other families that fit about as well, or better."""
        most = self.fit.aic + RIVAL_AIC
        return [fit for fit in self.fits if fit is not self.fit and fit.aic <= most]

    def with_fit(self, fit: Fit) -> Self:
        """The same input, by one of its other `fits`."""
        found = copy.copy(self)
        found._adopt(fit)
        return found

    def predictive(self, times: int = 1, as_one: bool = False) -> Self:
        """The same input, or one element, by the predictive law of its values so many times over."""
        found = copy.copy(self)
        found.size = None if as_one else self.size
        found.is_uncertain, found._times = True, times
        found._adopt(self.fit)
        return found

    def natural(self, given: Given) -> Natural:
        return self._used.natural(given)

    def rules(self, given: Given) -> list[tuple[Array, str]]:
        return self._used.rules(given)

    def made_from(self, normals: Sequence[Term]) -> Array:
        assert self.shared
        return self.shared.made_from(normals)

    def __repr__(self) -> str:
        more = ", uncertain=True" * self.is_uncertain
        if self.censored.any():
            more += f", censored=<{self.censored.sum()}, {_digest(self.censored)}>"
        more += f", size={self.size}" * bool(self.size)
        values = f"<{len(self.values)} values, {_digest(self.values)}>"
        return f"Fitted({values}, family={self.fit.name}{more})"


def _digest(values: Array) -> str:
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16]


def _family(given: Any) -> str:
    name = re.sub(r"[\W_]", "", str(getattr(given, "__name__", given)).lower())
    name = next((own for own, others in _SPELLINGS.items() if re.fullmatch(others, name)), name)
    require_choice("family to fit called", name, _BY_NAME)
    return _BY_NAME[name]

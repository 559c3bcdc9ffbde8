"""What an approximation says of some statistics at one design."""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

from rbdo.estimators.effort import Effort
from rbdo.estimators.value import Estimator
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.member import Member
from rbdo.statistics.moments import Mean, RawMoment, Variance
from rbdo.statistics.probability import Probability
from rbdo.statistics.quantile import Quantile
from rbdo.statistics.statistic import Statistic
from rbdo.statistics.tail_mean import TailMean
from rbdo.study.approximation import Approximation

KINDS: dict[str, type[Statistic]] = {
    "beta": Probability,
    "quantile": Quantile,
    "mean": Mean,
    "moment": RawMoment,
    "variance": Variance,
    "cvar": TailMean,
}
"""The class for each of the formulas' statistics."""

Estimates = Mapping[Term, VerifiedEstimate]


class Prediction:
    """A `Statistic` for each of the `terms`. Iterating gives those statistics.

    `follow` makes a term's estimator, when it is first needed. `limits` are the reliability indices
    at which constraints bind. The `members` share lines with others. Parts may keep what they
    work out from it in its `memo`. With intervals, a statistic has the inputs of its `own` case.
    """

    def __init__(
        self,
        approximation: Approximation,
        inputs: InputsAtDesign,
        terms: Iterable[Term],
        follow: Callable[[Term], Estimator],
        limits: Mapping[Term, float],
        members: Container[Term] = (),
        own: Mapping[Term, InputsAtDesign] = MappingProxyType({}),
    ) -> None:
        self.approximation, self.inputs, self.study = approximation, inputs, approximation.study
        self.memo: dict[Hashable, Any] = {}
        self._whole: Prediction | None = None
        self._statistics = {
            term: (Member if term in members else KINDS[term.op])(
                term, approximation, own.get(term, inputs), follow, limits.get(term)
            )
            for term in terms
        }

    @classmethod
    def at(
        cls,
        approximation: Approximation,
        inputs: InputsAtDesign,
        terms: Iterable[Term],
        limits: Mapping[Term, float] = MappingProxyType({}),
        own: Mapping[Term, InputsAtDesign] = MappingProxyType({}),
    ) -> "Prediction":
        """With the approximation's usual estimators."""

        def follow(term: Term) -> Estimator:
            return approximation.follow(term, own.get(term, inputs), Effort(level=limits.get(term)))

        return cls(approximation, inputs, terms, follow, limits, own=own)

    @property
    def whole(self) -> "Prediction":
        """The one that it is a case of, or else itself."""
        return self._whole or self

    @property
    def cases(self) -> list["Prediction"]:
        """Its parts whose statistics all have the same inputs, and so can share runs."""
        return self._parts or [self]

    @cached_property
    def _parts(self) -> list["Prediction"]:
        found: dict[InputsAtDesign, Prediction] = {}
        for statistic in self if any(s.inputs is not self.inputs for s in self) else ():
            if (inputs := statistic.inputs) not in found:
                found[inputs] = Prediction.at(self.approximation, inputs, [])
                found[inputs]._whole = self
            found[inputs]._statistics[statistic.term] = statistic
        return list(found.values())

    def __getitem__(self, term: Term) -> Statistic:
        return self._statistics[term]

    def __iter__(self) -> Iterator[Statistic]:
        return iter(self._statistics.values())

    @property
    def terms(self) -> list[Term]:
        return list(self._statistics)

    @cached_property
    def fitted(self) -> list[Statistic]:
        """Those that rest on a surrogate."""
        return [statistic for statistic in self if statistic.is_fitted]


def one_of_each_group(statistics: Iterable[Statistic]) -> list[Statistic]:
    """Without those `Member`s that an earlier one stands for."""
    firsts: dict[Hashable, Statistic] = {}
    for statistic in statistics:
        key = statistic.sample_group if isinstance(statistic, Member) else statistic
        firsts.setdefault(key, statistic)
    return list(firsts.values())

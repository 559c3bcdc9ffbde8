"""Compare combinations of the discrete variables' values on a local model, at no model run.

Few are all tried. Among many, a mixed-integer linear program picks from a separable model, which is
first made about the *relaxed* optimum: that with every variable taken as continuous.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.terms import statistics_of
from rbdo.optimization.contenders import Option
from rbdo.optimization.local_model import LocalModel
from rbdo.optimization.merit import Merit
from rbdo.optimization.separable import Separable
from rbdo.optimization.subproblem import Driver, best_step, rough_optimum
from rbdo.problem.design import DesignVector
from rbdo.problem.inputs_at_design import InputsAtDesign

Combination = tuple[float, ...]
Box = tuple[Array, Array]

_DRIVER_COST = 40  # evaluations, to find a combination's best continuous variables
_MODELS, _PICKS = 4, 3  # separable models, each about the best pick from the one before
_PLACES = np.array([1, 2, 3, 5, 9, 16, 32, 64, 128])  # each way; a long list is thinned


def combination(design: DesignVector, vector: Array) -> Combination:
    return tuple(vector[design.is_discrete].tolist())


class Combinations:
    """Those in a box. They `are_few` if all can be tried with an `effort` of so many evaluations.

    `scales` are the sizes of the objective and of each constraint.
    """

    def __init__(
        self, local: LocalModel, box: Box, driver: Driver, scales: Array, effort: int
    ) -> None:
        self.local, self.driver, self.scales = local, driver, scales
        self.design = design = local.inputs.space.design
        self.box = lower, upper = box[0].copy(), box[1].copy()
        for k, variable in design.discrete.items():
            lower[k], upper[k] = variable.inside(lower[k], upper[k])
        self._ends = {k: v.position([lower[k], upper[k]]) for k, v in design.discrete.items()}
        self.count = float(np.prod([last - first + 1 for first, last in self._ends.values()]))
        self.is_mixed = bool((lower < upper)[~design.is_discrete].any())
        self.are_few = self.count * (_DRIVER_COST if self.is_mixed else 1) <= effort

    @cached_property
    def relaxed(self) -> LocalModel:
        """The best design in the box, if the variables were continuous."""
        with suppress(ProblemError):  # a distribution may be invalid in a corner
            return best_step(self.local, self.box, self.driver).local
        return self.local

    def options(self, known: Collection[Combination], target: Option) -> list[Option]:
        """All that are not `known` and might beat a target, or else the likeliest of them."""
        found: dict[Combination, Option | None] = dict.fromkeys(known)
        if not self.are_few:
            self._search(found)
        for values in self._all() if self.are_few else self._neighbours():
            if values not in found and not self._is_dearer(values, target):
                found[values] = self._option(self.local, values)
        return [option for option in found.values() if option]

    def _all(self) -> Iterable[Combination]:
        places = {k: np.arange(first, last + 1) for k, (first, last) in self._ends.items()}
        return product(*(self.design.discrete[k].value(at).tolist() for k, at in places.items()))

    def _neighbours(self) -> Iterable[Combination]:
        design, here = self.design, self.local.inputs.design
        steps = np.eye(len(design))[design.is_discrete]
        return (combination(design, design.allowed(here, by)) for by in (*steps, *-steps))

    def _is_dearer(self, values: Combination, target: Option) -> bool:
        """Whether the objective alone rules a combination out, which spares its statistics."""
        objective = self.local.goal.driven[0]
        if self.is_mixed or statistics_of([objective]) or target.merit(self.scales).violation:
            return False
        with suppress(ProblemError):
            inputs = InputsAtDesign(self.local.inputs.space, self._held_at(values)[0])
            return bool(self.local.near(inputs, []).value(objective) >= target.values[0])
        return True

    def precise(self, option: Option) -> tuple[Option, LocalModel]:
        """The same combination, with its own sample of the surrogate."""
        box = self._held_at(combination(self.design, option.design))
        step = best_step(self.local.at(option.design), box, self.driver)
        return Option.of(step.local, step.design, step.local.driven, step.feasible), step.local

    def _held_at(self, values: Combination) -> Box:
        lower, upper = self.box[0].copy(), self.box[1].copy()
        lower[self.design.is_discrete] = upper[self.design.is_discrete] = values
        return lower, upper

    def _option(self, local: LocalModel, values: Combination) -> Option | None:
        """A combination with its best continuous variables, unless a distribution is invalid."""
        box = self._held_at(values)
        with suppress(ProblemError):
            design = rough_optimum(local, box, self.driver) if self.is_mixed else box[0]
            return Option.of(local, design, _driven(local, design)[0], False)
        return None

    def _search(self, found: dict[Combination, Option | None]) -> None:
        """Add the picks of some separable models. Each that is tried is cut from the next."""
        local, centre = self.relaxed, self.relaxed.inputs.design
        last = Merit(np.inf, False, np.inf)
        for _ in range(_MODELS):
            model, picks = self._separable(local, centre, found), list[Option]()
            for _ in range(_PICKS):
                if (values := model.best(found)) is None:
                    break
                found[values] = option = self._option(local, values)
                picks += [option] if option else []
            best = min(picks, key=lambda option: option.merit(self.scales), default=None)
            if best is None or best.merit(self.scales) >= last:
                return
            centre, last = best.design, best.merit(self.scales)

    def _separable(
        self, local: LocalModel, centre: Array, found: dict[Combination, Option | None]
    ) -> Separable:
        """The change by each variable alone. Those moves are options too, if they need no driver."""
        design, (base, slopes) = self.design, _driven(local, centre, self.is_mixed)
        changes = list[dict[float, Array]]()
        for k, variable in design.discrete.items():
            places = np.round(variable.position(centre[k])) + np.r_[0, _PLACES, -_PLACES]
            own = dict[float, Array]()
            for value in np.unique(variable.value(np.clip(places, *self._ends[k]))).tolist():
                moved = np.where(np.arange(len(design)) == k, value, centre)
                with suppress(ProblemError):
                    driven = _driven(local, moved)[0]
                    if np.isfinite(driven).all():
                        own[value] = (driven - base) / self.scales
                    if not self.is_mixed and np.array_equal(design.allowed(moved), moved):
                        option = Option.of(local, moved, driven, False)
                        found.setdefault(combination(design, moved), option)
            changes.append(own)
        free = ~design.is_discrete
        return Separable(
            base / self.scales,
            changes,
            slopes[:, free] / self.scales[:, None],
            (np.array(self.box) - centre)[:, free],
            local.goal.equalities,
        )


def _driven(local: LocalModel, design: Array, sloped: bool = False) -> tuple[Array, Array]:
    """The goal at another design, as a driver sees it. Its slopes are 0 unless `sloped`."""
    goal = local.goal
    summary = local.near(InputsAtDesign(local.inputs.space, design), goal.statistics)
    values = [summary.value(formula) for formula in goal.driven] + np.append(0, local.back_offs)
    slopes = summary.jacobian(goal.driven) if sloped else np.zeros((len(values), len(design)))
    return values, np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

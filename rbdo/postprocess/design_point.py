"""Why an event happens: its design point, and each input's share in it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.nearest_crossing import nearest_crossing
from rbdo.estimators.pathwise import in_normal_space
from rbdo.formulas.syntax import canonical
from rbdo.formulas.terms import Term, on_points, statistics_of
from rbdo.inputs.seed import SEED, Seeds
from rbdo.postprocess.forecast import at_no_cost
from rbdo.problem.design import plain
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.parts import LazyMapping
from rbdo.study.approximation import Approximation


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest point of a limit state, at the standard normals `u`."""

    inputs: InputsAtDesign
    u: Array

    @property
    def point(self) -> Array:
        return self.inputs.points(self.u[None])[0]

    @cached_property
    def shares(self) -> Array:
        """Of each random column: the squares of Der Kiureghian's importance vector gamma.

        That is the margin's gradient by each input's own rank. So it does not depend on the order
        of correlated inputs, as the direction of `u` does.
        """
        factor = self.inputs.joint.factor
        gamma = self.u if factor is None else np.linalg.pinv(factor.T) @ self.u
        gamma = gamma / np.abs(gamma).max()
        return gamma**2 / (gamma @ gamma)

    def values(self) -> dict[str, Array]:
        """Each input that scatters. A seed means nothing here, so it gives way to its rank."""
        space, point = self.inputs.space, self.point[None]
        terms = space.names()
        own = {
            n: terms[canonical(n)] for n in space.inputs if n in space.random or n in space.derived
        }
        if isinstance(space.inputs.get(SEED), Seeds):
            own[SEED] = space.terms_at(space.places[SEED])
        return {
            name: np.reshape([on_points(part, point, {})[0] for part in array.flat], array.shape)
            for name, array in own.items()
        }

    def factors(self, means: Mapping[str, Array]) -> dict[str, Array]:
        """Each input over its mean. One whose mean is 0 is left out, and such an element is NaN."""
        values = self.values()
        found = {name: values[name] / np.where(own, own, np.nan) for name, own in means.items()}
        return {name: factor for name, factor in found.items() if np.isfinite(factor).any()}

    def importance(self) -> dict[str, Array]:
        """Of each input that has a distribution. A field's modes, or shared normals, make one share."""
        space = self.inputs.space
        shares = np.append(self.shares, np.zeros(space.width - space.count))
        found = {name: shares[space.places[name]] for name in space.random}
        whole = (n for n in found if n in space.bases or space.inputs[n].shared_normals)
        return found | {name: found[name].sum() for name in whole}


def only_index(formula: Term) -> Term | None:
    """The reliability index that a formula is a function of, if it has no other statistic."""
    found = statistics_of([formula])
    return found[0] if len(found) == 1 and found[0].op == "beta" else None


def design_point(
    approximation: Approximation, inputs: InputsAtDesign, index: Term
) -> DesignPoint | None:
    """None if there is no surrogate, or if it shows no such event."""
    if (at := at_no_cost(approximation)) is None:
        return None
    with at.study.no_more_runs(), suppress(OutOfRuns, ProblemError, ModelError):
        u = nearest_crossing(
            in_normal_space(at.surface(at.operand(index)), inputs), inputs.count, at.study.seed
        )
        return None if u is None else DesignPoint(inputs, u)
    return None


def causes(
    find: Callable[[Term], DesignPoint | None],
    means: Callable[[InputsAtDesign], Mapping[str, Array]],
    formulas: Sequence[Term],
    shape: tuple[int, ...] = (),
) -> dict[str, Any]:
    """The fields of an array of formulas that rest on their design points. They are found when read."""

    def gathered(by_input: Callable[[DesignPoint], dict[str, Array]]) -> dict[str, Any]:
        each = [by_input(point) if point else {} for point in map(find, formulas)]
        found = {}
        for name, like in {name: own for one in each for name, own in one.items()}.items():
            rows = [one.get(name, np.nan * like) for one in each]
            found[name] = plain(np.reshape(rows, (*shape, *np.shape(like))))
        return found

    return {
        "design_point": LazyMapping(lambda: gathered(DesignPoint.values)),
        "importance": LazyMapping(lambda: gathered(DesignPoint.importance)),
        "partial_factors": LazyMapping(lambda: gathered(lambda at: at.factors(means(at.inputs)))),
    }

"""A goal with hundreds of limits on probabilities: their estimators, and the few that a driver sees."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.estimators.effort import Effort, Refinable
from rbdo.estimators.families import FamilyAtDesign, MemberEstimator, find_families
from rbdo.formulas.terms import Term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.statistics.prediction import Prediction
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal

MANY_LIMITS = 12
"""Past so many probabilities, those furthest from their limits are followed cheaply."""
CROWD = 40
"""Past so many limits, those that are alike share their lines, and a driver sees only a few."""
_BESIDE = 0.3  # standard deviations, over which gradients hardly change
_UNLIKE = 0.9  # the cosine of two gradients, below which both are worth a row
_PRICE = 100  # of the worst violation, in a linear program whose rows and objective have unit slope


def member_estimators(
    goal: Goal,
    approximation: Approximation,
    inputs: InputsAtDesign,
    before: Prediction | None,
    apart: float,
) -> dict[Term, MemberEstimator]:
    """For the limits that have many like them. They keep the families of a prediction `before`."""
    terms = [s for s in goal.levels if s.args[0].parts("output")]
    # A shared grid cannot follow the steps of a discrete input, the jump at a switch, nor each
    # limit's own worst case.
    is_apart = inputs.space.stepped or goal.cases
    if len(terms) <= CROWD or is_apart or any(map(approximation.switches, terms)):
        return {}
    operands = [approximation.operand(s) for s in terms]

    def responses(some: Sequence[int]) -> Callable[[Array], Array]:
        return approximation.responses([operands[k] for k in some])

    def alone(term: Term, effort: Effort) -> Refinable:
        found = approximation.sample(term, inputs, effort)
        assert isinstance(found, Refinable)
        return found

    earlier = dict[int, FamilyAtDesign]()
    if before:
        own = (one for s in terms if isinstance(one := before[s].estimator, MemberEstimator))
        earlier = dict(enumerate(dict.fromkeys(one.shared for one in own)))
        families = [shared.family for shared in earlier.values()]
    else:
        levels = np.array([goal.levels[s] for s in terms])
        families = find_families(responses, levels, inputs, approximation.seed)
    found = {}
    for k, family in enumerate(families):
        beside = earlier[k] if apart < _BESIDE else None
        shared = FamilyAtDesign(family, responses, inputs, approximation.seed, beside)
        for place, term in enumerate(terms[k] for k in family.members):
            nearby = before[term].estimator if before else None
            effort = Effort(64, level=goal.levels[term], is_rough=True, nearby=nearby, apart=apart)
            found[term] = MemberEstimator(shared, place, effort, partial(alone, term))
    return found


def likely_to_bind(
    objective: Array, values: Array, slopes: Array, box: tuple[Array, Array]
) -> Array:
    """The limits that bind in the linear program, and the most broken where the step starts.

    Each has its value there, and a row of slopes. This starts an exchange method (Hettich and
    Kortanek, 1993), which `most_broken` goes on with.
    """
    lengths = np.linalg.norm(slopes, axis=1) + 1e-300
    found = optimize.linprog(
        np.append(objective / (np.linalg.norm(objective) or 1.0), _PRICE),
        np.column_stack([slopes / lengths[:, None], -np.ones(len(values))]),
        np.clip(-values / lengths, -1e6, 1e6),
        bounds=[*zip(*box, strict=True), (0, None)],
    )
    binding = np.flatnonzero(found.ineqlin.marginals) if found.success else np.empty(0, int)
    return np.union1d(binding, most_broken(values, slopes))


def most_broken(values: Array, slopes: Array) -> Array:
    """Of the limits with a positive value: the worst, and the worst of those unlike it, and so on."""
    normals = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    left, found = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)], list[int]()
    while len(left) and len(found) < 2 * slopes.shape[1]:
        found.append(left[0])
        left = left[1:][normals[left[1:]] @ normals[left[0]] < _UNLIKE]
    return np.array(found, dtype=int)

"""Methods at the most probable point: FORM, SORM, and the decomposition of Wei and Rahman.

Each replaces a margin by a simple surface through its most probable point: a plane, a paraboloid,
or a sum of curves along rotated axes. They see one failure region only. Moments, for which they
have no formula, come from a univariate second-order PDD.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg, special

from rbdo.arrays import Array, Surface
from rbdo.errors import ProblemError, require_choice, require_integer
from rbdo.estimators import linearised, mpp
from rbdo.estimators.effort import Effort
from rbdo.estimators.pathwise import weighted_slopes
from rbdo.estimators.undefined import Undefined
from rbdo.estimators.value import CERTAIN, Estimator, Value, transformed
from rbdo.formulas.slopes import slopes_on_points
from rbdo.formulas.terms import MOMENTS, Term, term
from rbdo.methods.estimating import EstimatedApproximation, Estimating
from rbdo.methods.method import FixedPlan
from rbdo.methods.pdd import PDD
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem
from rbdo.study.approximation import Approximation
from rbdo.study.derivative_check import require_sound_derivatives
from rbdo.study.study import Study

_SEARCH_STEPS = 8  # a usual number of tangents
_STEP = 1e-4  # of a typical change, for a difference


class _MostProbablePoint:
    """One margin at its most probable point. Given an `index`, at its least so far out."""

    def __init__(
        self, study: Study, anchor: InputsAtDesign, margin: Term, index: float | None
    ) -> None:
        self.anchor = anchor
        self._study, self._term, self._exact = study, margin, study.exact(margin)
        self._read = np.union1d(study.direct_columns, margin.columns("point")).astype(int)
        self._gradients = self._by_normals if self._has_derivatives() else None
        self.tangent = mpp.search(self.margin, anchor.count, index, self._gradients)

    def _has_derivatives(self) -> bool:
        if not self._study.uses_derivatives:
            return False
        if np.isnan(self._by_normals(np.zeros((1, self.anchor.count)))).any():
            return False
        require_sound_derivatives(self._study, self._term.columns("output"))
        return True

    def _by_columns(self, u: Array) -> Array:
        """The margin's derivatives by each column, from the model's own."""
        study, points = self._study, self.anchor.points(u)
        study.differentiate(points)
        outputs = dict(enumerate(study.run_whole(points).T))
        return slopes_on_points(self._term, points, outputs, partial(study.slopes, points))

    def _by_normals(self, u: Array) -> Array:
        return self.anchor.joint.by_normals(u, self._by_columns(u)[:, : self.anchor.count])

    def margin(self, u: Array) -> Array:
        return self._exact(self.anchor.points(u))

    @cached_property
    def curvatures(self) -> Array:
        return mpp.curvature_matrix(self.margin, self.tangent, self._gradients)

    @cached_property
    def by_fixed(self) -> Array:
        """The margin's derivative by each column that is not random."""
        anchor, found = self.anchor, np.zeros(len(self.anchor.fixed))
        if self._gradients and np.isfinite(own := self._by_columns(self.tangent.u[None])).all():
            return own[0, anchor.count :]
        columns = self._read[self._read >= anchor.count]
        if len(columns):
            steps = _STEP * anchor.spreads[columns]
            most = anchor.limits[1, columns - anchor.count]
            steps *= np.where(anchor.centre[columns] + steps > most, -1, 1)
            points = np.tile(anchor.points(self.tangent.u[None]), (len(columns), 1))
            points[np.arange(len(columns)), columns] += steps
            found[columns - anchor.count] = (self._exact(points) - self.tangent.value) / steps
        return found

    @cached_property
    def by_tied(self) -> Array:
        """Its derivative by each input's rank, across the ties of a singular correlation.

        No standard normal moves that way, but the design may.
        """
        anchor, joint = self.anchor, self.anchor.joint
        moved = joint.tied[anchor.moving[joint.tied]]
        if joint.factor is None or not len(moved):
            return np.zeros(anchor.count)
        free = linalg.null_space(joint.factor.T)
        across = (free @ linalg.orth(free[moved].T)).T
        points = np.tile(anchor.centre, (len(across), 1))
        ranks = joint.ranks(self.tangent.u[None]) + _STEP * across
        points[:, : anchor.count] = anchor.margins.from_normal(ranks)
        return (self._exact(points) - self.tangent.value) / _STEP @ across

    def plane(self, turned: Array) -> Array:
        """The rise of its tangent plane."""
        return -self.tangent.slope * turned[:, -1]

    def height(self) -> Value:
        """The margin at its point."""
        plane, u = self.surface(self.plane), self.tangent.u[None]
        return Value(
            self.tangent.value, lambda c: weighted_slopes(plane, self.anchor, u, np.ones(1), c)
        )

    def index_without_scatter(self) -> Value:
        """As if the design scattered by a trifle, which shows a driver the way to the limit."""
        trifle = _STEP * np.abs(self.by_fixed) @ self.anchor.spreads[self.anchor.count :]
        if trifle > 0:
            return transformed(lambda margin: margin / trifle, [self.height()])[0]
        index = -CERTAIN if self.tangent.value < 0 else CERTAIN
        return Value(index, lambda columns: self.anchor.no_slopes())

    def surface(self, rise: Callable[[Array], Array]) -> Surface:
        """The margin, given its `rise` as a function of rotated coordinates about the point."""
        anchor, tangent, rotation = self.anchor, self.tangent, self.tangent.rotation
        by_fixed, by_tied = self.by_fixed, self.by_tied

        def function(points: Array) -> Array:
            inputs, fixed = points[:, : anchor.count], points[:, anchor.count :]
            turned = (anchor.joint.to_normal(inputs) - tangent.u) @ rotation
            found = tangent.value + rise(turned) + (fixed - anchor.fixed) @ by_fixed
            return found + anchor.margins.to_normal(inputs) @ by_tied if by_tied.any() else found

        return function


@dataclass(frozen=True, kw_only=True, repr=False)
class _AtMostProbablePoint(FixedPlan):
    @property
    def uses_derivatives(self) -> bool:
        return True

    def planned_runs(self, problem: Problem) -> int:
        return _SEARCH_STEPS * (2 + sum(problem.dimensions) * (not problem.has_derivatives))

    def approximate(
        self, study: Study, inputs: InputsAtDesign, statistics: Sequence[Term], moving: bool
    ) -> Approximation:
        if any(statistic.op == "cvar" for statistic in statistics):
            raise ProblemError(
                f"{type(self).__name__} follows one most probable point, and cvar() averages a "
                "whole tail. Use the adaptive method, PDD or MonteCarlo."
            )
        return _PointApproximation(study, inputs, self, moving)

    @abstractmethod
    def rise(self, point: _MostProbablePoint) -> Callable[[Array], Array]:
        """The margin's change from the most probable point, in rotated coordinates."""

    def closed_form(
        self, point: _MostProbablePoint, statistic: Term, sampled: Callable[[], Value]
    ) -> Value | None:
        """The method's formula for a statistic, or None to sample its surface."""
        return None


@dataclass(frozen=True, repr=False)
class FORM(_AtMostProbablePoint):
    """The first-order reliability method.

    It finds the most probable point of failure, and takes the limit state for a plane there.
    It sees one failure region only, and takes moments from `PDD(1, 2)`.

    Parameters
    ----------
    tolerance
        The relative error that a check on the model accepts. `solve` makes that check; `analyze`
        with this method makes none.
    max_runs
        The most runs to spend on one analysis or solve. A plan that needs more is refused.

    Examples
    --------
    >>> import rbdo
    >>> inputs = {"x": rbdo.Normal(mean=0, std=1, size=2)}
    >>> problem = rbdo.Problem(lambda x: {"g": 3 - x[0] + 0.1 * x[1] ** 2}, inputs=inputs)
    >>> found = rbdo.analyze(problem, "beta(g < 0)", method=rbdo.FORM())
    >>> round(found["beta(g < 0)"].value, 1)
    3.0
    """

    def rise(self, point: _MostProbablePoint) -> Callable[[Array], Array]:
        return point.plane

    def closed_form(
        self, point: _MostProbablePoint, statistic: Term, sampled: Callable[[], Value]
    ) -> Value:
        tangent, height = point.tangent, point.height()
        if statistic.op != "beta":
            return height
        return Value(tangent.index, lambda columns: height.slopes(columns) * (1 / tangent.slope))


@dataclass(frozen=True, repr=False)
class SORM(_AtMostProbablePoint):
    """The second-order reliability method.

    It finds the most probable point of failure, and takes the limit state for a paraboloid there.
    It sees one failure region only, and takes moments from `PDD(1, 2)`.

    Parameters
    ----------
    formula
        The probability is by "breitung", "hohenbichler" or "cai-elishakoff". Gradients and
        quantiles are those of the paraboloid itself.
    tolerance
        The relative error that a check on the model accepts. `solve` makes that check; `analyze`
        with this method makes none.
    max_runs
        The most runs to spend on one analysis or solve. A plan that needs more is refused.

    Examples
    --------
    >>> import rbdo
    >>> inputs = {"x": rbdo.Normal(mean=0, std=1, size=2)}
    >>> problem = rbdo.Problem(lambda x: {"g": 3 - x[0] + 0.1 * x[1] ** 2}, inputs=inputs)
    >>> found = rbdo.analyze(problem, "beta(g < 0)", method=rbdo.SORM())
    >>> round(found["beta(g < 0)"].value, 1)
    3.1
    """

    formula: str = "breitung"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("formula", self.formula, mpp.SECOND_ORDER)

    def planned_runs(self, problem: Problem) -> int:
        curvatures = problem.dimensions[0] ** (1 if problem.has_derivatives else 2)
        return super().planned_runs(problem) + curvatures

    def rise(self, point: _MostProbablePoint) -> Callable[[Array], Array]:
        slope, bend = point.tangent.slope, point.curvatures / 2
        return lambda v: slope * (((v[:, :-1] @ bend) * v[:, :-1]).sum(axis=1) - v[:, -1])

    def closed_form(
        self, point: _MostProbablePoint, statistic: Term, sampled: Callable[[], Value]
    ) -> Value | None:
        if statistic.op != "beta":
            return None
        curvatures = np.linalg.eigvalsh(point.curvatures)
        index = mpp.second_order_index(self.formula, point.tangent.index, curvatures)
        return Value(index, lambda columns: sampled().slopes(columns))


@dataclass(frozen=True, repr=False)
class MPPDecomposition(_AtMostProbablePoint, Estimating):
    """Univariate decomposition at the most probable point of failure (Wei and Rahman).

    It takes the margin for a sum of curves, along axes that are rotated to face that point.
    It sees one failure region only, and takes moments from `PDD(1, 2)`.

    Parameters
    ----------
    points
        Points along each rotated axis.
    estimator
        How statistics are taken from the surrogate. "auto" integrates moments, and takes tails by
        line sampling. "simulation" is plain Monte Carlo with score functions. "saddlepoint" takes
        probabilities and quantiles from four cumulants.
    samples
        The size of that simulation; a million by default. If it is given, "auto" tries plain Monte
        Carlo for tails first.
    tolerance
        The relative error that a check on the model accepts. `solve` makes that check; `analyze`
        with this method makes none.
    max_runs
        The most runs to spend on one analysis or solve. A plan that needs more is refused.

    Examples
    --------
    >>> import rbdo
    >>> inputs = {"x": rbdo.Normal(mean=0, std=1, size=2)}
    >>> problem = rbdo.Problem(lambda x: {"g": 3 - x[0] + 0.1 * x[1] ** 2}, inputs=inputs)
    >>> found = rbdo.analyze(problem, "beta(g < 0)", method=rbdo.MPPDecomposition())
    >>> round(found["beta(g < 0)"].value, 1)
    3.1
    """

    points: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("points", self.points, 2, 15)

    def planned_runs(self, problem: Problem) -> int:
        return super().planned_runs(problem) + self.points // 2 * 2 * problem.dimensions[0]

    def rise(self, point: _MostProbablePoint) -> Callable[[Array], Array]:
        tangent, steps = point.tangent, np.arange(self.points) - (self.points - 1) / 2
        u = tangent.u + steps[:, None, None] * tangent.rotation.T
        rises = point.margin(u.reshape(-1, len(tangent.u))).reshape(self.points, -1) - tangent.value
        coefficients = polynomial.polyfit(steps, rises, self.points - 1)
        return lambda turned: polynomial.polyval(turned, coefficients, tensor=False).sum(axis=1)


class _PointApproximation(EstimatedApproximation):
    reach = linearised.REACH

    def __init__(
        self, study: Study, anchor: InputsAtDesign, method: _AtMostProbablePoint, moving: bool
    ) -> None:
        settings = PDD(1, 2, tolerance=method.tolerance)
        self._bulk = settings.approximate(study, anchor, (), moving)
        super().__init__(
            study,
            anchor,
            self._bulk.surrogate,
            method if isinstance(method, Estimating) else settings,
        )
        self._form = method
        self._points: dict[Term, tuple[_MostProbablePoint, Surface]] = {}
        self._far: dict[Term, Value] = {}

    def operand(self, statistic: Term) -> Term:
        of = statistic.args[0]
        if statistic.op in MOMENTS:
            return of
        if of.op in ("any", "all"):
            raise ProblemError(
                f"{type(self._form).__name__} follows one most probable point, and a system has "
                "several. Use the adaptive method, PDD or RDD."
            )
        # Each quantile has a point of its own, so its level tags the response.
        tagged = term("add", of, value=statistic.value) if statistic.op == "quantile" else of
        if tagged not in self._points:
            point = self._point_of(of, statistic.value)
            self._points[tagged] = point, point.surface(self._form.rise(point))
            if not point.tangent.gradient.any():
                self.warnings.append(
                    "No input changes a response near the means. If it has no scatter, limit it "
                    "directly, as in y <= 2. Else use the adaptive method."
                )
            elif not point.tangent.converged:
                self.warnings.append(
                    "No most probable point was found; the last tangent stands in."
                )
        return tagged

    def _point_of(self, margin: Term, level: float | None) -> _MostProbablePoint:
        """If no failure is within the search's reach, the index is that of a secant to its edge.

        A tangent's index there would not change with the design as its own gradient says.
        """
        point = partial(_MostProbablePoint, self.study, self.anchor, margin)
        if level is not None:
            return point(float(-special.ndtri(level)))
        centre = point(0.0)
        is_near = abs(centre.tangent.index) < mpp.FURTHEST or not centre.tangent.gradient.any()
        if (found := point(None) if is_near else None) and found.tangent.converged:
            return found
        if found and not found.tangent.gradient.any():
            self._far[margin] = found.index_without_scatter()
            return found
        edge = point(reach := float(np.copysign(mpp.FURTHEST, centre.tangent.value)))
        first, last = centre.tangent.value, edge.tangent.value
        if not (edge.tangent.converged and first * last > 0 and abs(last) < abs(first)):
            return found or point(None)
        heights = centre.height(), edge.height()
        (self._far[margin],) = transformed(lambda g: reach * g[:1] / (g[0] - g[1]), heights)
        return edge

    def surface(self, response: Term) -> Surface:
        return self._points[response][1] if response in self._points else super().surface(response)

    def undefined(self, statistic: Term, inputs: InputsAtDesign) -> Undefined | None:
        """A tail has no surrogate of the responses, and one for this alone would cost runs."""
        is_free = statistic.op in MOMENTS or not statistic.args[0].parts("output")
        return self._bulk.undefined(statistic, inputs) if is_free else None

    def responses(self, operands: Sequence[Term]) -> Callable[[Array], Array]:
        surfaces = [self.surface(operand) for operand in operands]
        return lambda points: np.array([surface(points) for surface in surfaces])

    def _closed_form(self, statistic: Term) -> Value | None:
        if statistic.op in MOMENTS:
            return None
        point = self._points[operand := self.operand(statistic)][0]
        return self._far.get(operand) or self._form.closed_form(
            point, statistic, lambda: self.sample(statistic, self.anchor, Effort()).value
        )

    def estimate(self, statistics: Sequence[Term]) -> dict[Term, Value]:
        found = {s: value for s in statistics if (value := self._closed_form(s))}
        return found | super().estimate([s for s in statistics if s not in found])

    def follow(self, statistic: Term, inputs: InputsAtDesign, effort: Effort) -> Estimator:
        if statistic.op in MOMENTS:
            return self._bulk.follow(statistic, inputs, effort)
        value = self._closed_form(statistic) or super().follow(statistic, self.anchor, effort).value
        return linearised.linearised(value, self.anchor, inputs)

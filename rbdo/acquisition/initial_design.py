"""The runs before the first surrogate."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rbdo.acquisition.other_designs import at_other_designs, direct_steps, stepped
from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.inputs.discrete import FEW_VALUES
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.derivative_check import trial_step
from rbdo.study.distance import run_distances
from rbdo.study.study import Study

_MANY_FEED_FEW = 2  # random columns per argument, past which a star is wasted
_FAINT_MODE = 0.01  # standard deviations, by which a mode must move some input to get a ray


class InitialDesign(Protocol):
    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        """Whole points (n, width) about a design, whose variables may move by `relative_radius`."""


@dataclass(frozen=True)
class NoInitialDesign:
    """For a surrogate that makes its own runs, or needs none."""

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        return np.empty((0, study.space.width))


@dataclass(frozen=True)
class StarDesign:
    """An axial star and a few scattered points or, with derivatives, a small Latin hypercube.

    It has no points where enough runs lie near the design. Lengths are in standard deviations.
    """

    least_runs: int = 1
    ray: float = 2.5
    """Near a usual limit state, and short of where models break."""
    scatter: float = 1.4
    furthest: float = 3.0
    most_scattered: int = 20
    hypercube: float = 2.2
    hypercube_runs: tuple[int, int] = (3, 6)
    near: float = 4.0
    across_catalogues: tuple[int, int] = (6, 12)
    """The most runs that span one catalogue, and all of them together."""

    def points(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        count = len(study.arguments)
        enough = self.hypercube_runs[1] if study.uses_derivatives else 2 * count + 2
        if (run_distances(study, inputs, study.training().x) < self.near).sum() > enough:
            return np.empty((0, study.space.width))
        return self.plan(study, inputs, relative_radius)

    def plan(self, study: Study, inputs: InputsAtDesign, relative_radius: float) -> Array:
        """Its points, whatever runs there are."""
        count = len(study.arguments)
        if study.uses_derivatives:
            runs = int(np.clip(count, *self.hypercube_runs))
            hypercube = self.hypercube_of(study, inputs, runs, relative_radius)
            planned, more = np.vstack([inputs.centre, trial_step(study), hypercube]), 0
        else:
            if len(star := self._star(study, inputs)) > 2 * _MANY_FEED_FEW * count:
                star = self.hypercube_of(study, inputs, 2 * count, relative_radius)
            steps = self._along_direct_variables(study, inputs, relative_radius)
            planned = np.vstack([inputs.centre, star, steps, _each_value(study, inputs)])
            varied = min(count, len(star) // 2 + len(study.direct_columns))
            more = 2 + min(varied // 2, self.most_scattered)
        if not (more := max(more, self.least_runs - len(planned))):
            return planned
        u = self.scatter * quasi_normal(more, inputs.count, study.rng)
        u = np.clip(u, -self.furthest, self.furthest)
        return np.vstack([planned, at_other_designs(study, inputs, u, relative_radius, study.rng)])

    def _star(self, study: Study, inputs: InputsAtDesign) -> Array:
        """Each input moved up and then down, or each mode of inputs that cannot move alone."""
        columns, along_modes = study.random_columns, np.empty((0, study.space.width))
        if inputs.joint.is_singular:
            assert inputs.joint.factor is not None
            moves = np.abs(inputs.joint.factor[study.random_columns]).max(axis=0, initial=0)
            axes = self.ray * np.eye(inputs.count)[moves > _FAINT_MODE]
            columns = columns[inputs.moving[columns]]  # only a run apart shows the design's effect
            along_modes = inputs.points(np.vstack([axes, -axes]))
        axes = self.ray * np.eye(inputs.count)[columns]
        axes, margins = np.vstack([axes, -axes]), inputs.margins
        star = np.tile(inputs.centre, (len(axes), 1))
        star[:, : inputs.count] = np.where(axes, margins.from_normal(axes), margins.centre)
        return np.vstack([along_modes, star])

    def hypercube_of(
        self, study: Study, inputs: InputsAtDesign, count: int, relative_radius: float
    ) -> Array:
        """With derivatives, it does the work of a ray along every input at once."""
        levels = np.linspace(-self.hypercube, self.hypercube, count)
        u = study.rng.permuted(np.tile(levels[:, None], inputs.count), axis=0)
        return at_other_designs(study, inputs, u, relative_radius, study.rng)

    def _along_direct_variables(
        self, study: Study, inputs: InputsAtDesign, relative_radius: float
    ) -> Array:
        """The mean point, with each direct variable moved up and then down."""
        steps = np.diag(direct_steps(study, inputs, relative_radius))
        steps = steps[steps.any(axis=1)]
        moved = [stepped(study, inputs, step).centre for step in (*steps, *-steps)]
        moved += self._across_catalogues(study, inputs) if relative_radius else []
        return np.reshape(moved, (-1, study.space.width))

    def _across_catalogues(self, study: Study, inputs: InputsAtDesign) -> list[Array]:
        """The mean point, with each discrete direct variable at values from all over its range."""
        design, found, (for_one, for_all) = study.space.design, [], self.across_catalogues
        places = np.flatnonzero(study.read_choices).tolist()
        for k in places:
            variable, moved = design.discrete[k], inputs.design.copy()
            first, last = variable.position([design.lower[k], design.upper[k]])
            if np.isinf(last - first):
                continue
            positions = np.linspace(first, last, min(for_one, for_all // len(places)))
            for moved[k] in np.unique(variable.value(np.round(positions))):
                with suppress(ProblemError):
                    found.append(study.inputs_at(moved.copy()).centre)
        return found


def _each_value(study: Study, inputs: InputsAtDesign) -> Array:
    """Points at the rarer values of each discrete input that has few, since any may be a case apart.

    And at the rows of a table that hold a column's least or greatest value.
    """
    found = [np.empty((0, study.space.width))]
    for column, given in study.space.discrete.items():
        if column in study.random_columns and len(given.values) <= FEW_VALUES:
            ranks = given.ranks[1:]
            found.append(inputs.points(quasi_normal(len(ranks), inputs.count, study.rng)))
            found[-1][:, column] = ranks
    for name, table in study.space.tables.items():
        if np.isin(columns := study.space.places[name], study.random_columns).any():
            found.append(inputs.points(quasi_normal(len(table.extremes), inputs.count, study.rng)))
            found[-1][:, columns] = table.extremes
    return np.vstack(found)

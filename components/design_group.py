"""A whole problem as an OpenMDAO group, ready for any driver."""

from collections.abc import Mapping

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.statistics import StatisticsComp, declare_study_options
from rbdo.formulas.terms import Term
from rbdo.study.goal import Goal
from rbdo.study.study import Study


class _GoalComp(StatisticsComp):
    goal: Goal

    def formulas(self, study: Study) -> Mapping[str, Array]:
        self.goal = goal = Goal.of(study)
        found: dict[str, Term] = {"objective": goal.objective, "merit": goal.driven[0]}
        for k, constraint in enumerate(goal.constraints):
            found |= {f"constraint_{k}": constraint.left, f"excess_{k}": constraint.driven}
        return {name: np.array(part, dtype=object) for name, part in found.items()}

    def scales(self) -> list[float]:
        """The size of `merit` and of each excess: how much it changes as the design travels."""
        start = self._design.start
        names = ["merit", *(f"excess_{k}" for k in range(len(self.goal.constraints)))]
        terms = [self._terms[name].item() for name in names]
        summary = self._follower.summary(start, self._statistics)
        travel = np.linalg.norm(summary.jacobian(terms) * self._design.sizes(start), axis=1)
        return [
            float(size) or abs(summary.value(t)) or 1.0
            for size, t in zip(travel, terms, strict=True)
        ]


class DesignGroup(om.Group):
    """Declares the problem's design variables, objective and constraints, all scaled.

    `objective` and `constraint_0`, `constraint_1` and so on are the formulas as stated. The driver
    sees `merit`, to minimise, and `excess_0` and so on, to keep below zero; for a probability that
    is the shortfall of the reliability index. Setup analyses the start, to find the scales.
    """

    def initialize(self) -> None:
        declare_study_options(self.options)

    def setup(self) -> None:
        shared = {key: self.options[key] for key in ("problem", "method", "seed", "units")}
        self.add_subsystem("statistics", _GoalComp(statistics={}, **shared), promotes=["*"])

    def configure(self) -> None:
        design = self.options["problem"].space.design
        sizes = design.sizes(design.start)
        for name, places in design.places.items():
            at = places.ravel()
            self.add_design_var(name, lower=design.lower[at], upper=design.upper[at], ref=sizes[at])
        merit, *scales = self.statistics.scales()
        self.add_objective("merit", ref=merit)
        for k, constraint in enumerate(self.statistics.goal.constraints):
            limit = {"equals" if constraint.sense == "==" else "upper": 0.0}
            self.add_constraint(f"excess_{k}", ref=scales[k], **limit)

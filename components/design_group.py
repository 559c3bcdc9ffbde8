"""A whole problem as an OpenMDAO group, ready for any driver."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.components.drivers import DRIVERS
from rbdo.components.searching import searched
from rbdo.components.statistics import (
    StatisticsComp,
    declare_study_options,
    run_options,
    variable_name,
)
from rbdo.errors import ProblemError, require_choice
from rbdo.formulas.terms import Term
from rbdo.optimization.subproblem import UNDEFINED, Subproblem
from rbdo.results.outcome import Result
from rbdo.study.goal import Goal, require_goal
from rbdo.study.study import Study
from rbdo.workflow.opening import saved
from rbdo.workflow.optimizing import Task


class _GoalComp(StatisticsComp):
    """The problem's own goal, on approximations that follow the user's driver."""

    prefix = ""
    goal: Goal

    def asked(self) -> list[str]:
        return []

    def formulas(self, study: Study) -> Mapping[str, Array]:
        require_goal(study.problem)
        self.goal = goal = Goal.of(study)
        self.follower.limits = goal.levels
        found: dict[str, Term] = {"objective": goal.objective, "merit": goal.driven[0]}
        for k, constraint in enumerate(goal.constraints):
            found |= {f"constraint_{k}": constraint.left, f"excess_{k}": constraint.driven}
        return {name: np.array(part, dtype=object) for name, part in found.items()}

    def subproblem(self) -> Subproblem:
        design = self.options["problem"].space.design
        names = ["merit", *(f"excess_{k}" for k in range(len(self.goal.constraints)))]
        formulas = [self.terms[name].item() for name in names]
        ends = design.start, design.lower, design.upper, design.sizes(design.start)
        return Subproblem(formulas, self.goal.equalities, *ends, self.summarise)

    def scales(self) -> list[float]:
        """The size of `merit` and of each excess: how much it changes as the design travels."""
        whole = self.subproblem()
        summary = self.summarise(whole.start)
        travel = np.linalg.norm(summary.jacobian([*whole.formulas]) * whole.sizes, axis=1)
        pairs = zip(travel, whole.formulas, strict=True)
        return [float(size) or abs(summary.value(formula)) or 1.0 for size, formula in pairs]


class _StepComp(StatisticsComp):
    """The goal of one step of a search, on its surrogate. It comes scaled."""

    prefix = "step|"  # no design variable's name can clash with it

    def __init__(self, step: Subproblem, **options: Any) -> None:
        super().__init__(**options)
        self._step = step

    def prepare(self) -> None:
        names = ["merit", *(f"excess_{k}" for k in range(len(self._step.equalities)))]
        pairs = zip(names, self._step.formulas, strict=True)
        self.terms = {self.prefix + name: np.array(part, dtype=object) for name, part in pairs}
        self.start, self.summarise, self.units = self._step.start, self._step.summarise, {}

    def defined(self, values: Array, is_slope: bool) -> Array:
        return np.clip(np.nan_to_num(values, nan=UNDEFINED * (not is_slope)), -1e12, 1e12)

    def subproblem(self) -> Subproblem:
        return self._step

    def scales(self) -> list[float]:
        return [1.0] * len(self.terms)


class DesignGroup(om.Group):
    """A whole problem as an OpenMDAO group, for a driver of your own.

    It declares the design variables, objective and constraints, all scaled. `objective` and
    `constraint_0`, `constraint_1` and so on are the formulas as stated. The driver sees `merit`, to
    minimise, and `excess_0` and so on, to keep below zero; for a probability that is the shortfall
    of the reliability index. Setup analyses the start, to find the scales.

    The driver's design is unchecked until you call `confirm`. The driver sees discrete variables as
    continuous, and `confirm` takes them to allowed values.

    Parameters
    ----------
    problem
        An `rbdo.Problem` with design variables and an objective.
    units
        The units of the design variables, by name. Those left out are an `OpenMDAOModel`'s own.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    seed
        The same seed and settings give the same result.
    workers
        How many local processes run the model; 1 by default. Or a `concurrent.futures.Executor`, or
        a Dask client, cluster or address.
    out
        A folder in which each run is stored as it finishes, and then the result and its report. By
        default nothing is written.
    resume
        Whether to go on from the runs that are stored in `out`, and repeat none of them.
    retries
        How often to repeat a failed run; 0 by default.
    on_failure
        At a failed run, "stop" with a `ModelError`, which is the default; "count" the run as a
        failure of the design; or "skip" it as lost, and make another in its place.
    known
        Earlier runs to learn from: the path of a CSV file, a dict of columns or a DataFrame. They
        train the surrogate, and confirm nothing.
    progress
        True for a live display, or a function that is given a line now and then, such as `print`.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(5, lower=1, upper=10)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     minimize="area",
    ...     subject_to=["probability(stress > 40) <= 0.001"],
    ... )
    >>> top = om.Problem(rbdo.components.DesignGroup(problem=problem), reports=False)
    >>> top.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    >>> top.setup().run_driver().success
    True
    >>> round(top.model.confirm().design["area"], 1)
    3.3
    """

    _step: Subproblem | None = None
    _part: StatisticsComp | None = None

    def initialize(self) -> None:
        declare_study_options(self.options)

    def setup(self) -> None:
        if self._part:  # from an earlier setup
            self._part.release()
        shared = {key: self.options[key] for key in ("problem", "method", "seed", "units")}
        shared |= run_options(self.options)
        part = _StepComp(self._step, **shared) if self._step else _GoalComp(**shared)
        self._part = self.add_subsystem("statistics", part, promotes=["*"])

    def configure(self) -> None:
        part, design = self.statistics, self.options["problem"].space.design
        with part.released_on_error():
            goal, (merit, *scales) = part.subproblem(), part.scales()
        for name, places in design.places.items():
            at = places.ravel()
            # A step is measured from its start, since its box may be tiny beside the variable.
            zero = goal.start[at] * bool(self._step)
            ends = {"lower": goal.lower[at], "upper": goal.upper[at], "units": part.units.get(name)}
            self.add_design_var(variable_name(name), ref0=zero, ref=zero + goal.sizes[at], **ends)
        self.add_objective(f"{part.prefix}merit", ref=merit)
        for k, is_equality in enumerate(goal.equalities):
            limit = {"equals" if is_equality else "upper": 0.0}
            self.add_constraint(f"{part.prefix}excess_{k}", ref=scales[k], **limit)

    def design(self) -> Array:
        """The design variables as they stand, in one vector."""
        design, units = self.options["problem"].space.design, self.statistics.units
        values = {n: self.statistics.get_val(variable_name(n), units.get(n)) for n in design.places}
        return design.flat(values, relaxed=True)

    def confirm(self, driver: str = "slsqp") -> Result:
        """Check the design on the model itself, and correct it if need be, as `solve` would.

        The result holds the design that was confirmed, and counts all the group's runs. It is
        saved to `out`, if that is given.
        """
        require_choice("driver", driver, DRIVERS)
        if not getattr(getattr(self, "statistics", None), "has_run", False):
            raise ProblemError(
                "There is no design to confirm yet. Call setup and run_driver first."
            )
        follower = self.statistics.follower
        start = follower.study.inputs_at(follower.study.space.design.allowed(self.design()))
        with follower.study.progress.shown(follower.study.evaluator):
            found = searched(
                follower.session,
                driver,
                start,
                lambda problem: DesignGroup(problem=problem),
                Task(),
            )
        return saved(found, run_options(self.options))

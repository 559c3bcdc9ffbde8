"""An OpenMDAO problem as a plain program. All use of OpenMDAO's private driver API is here."""

from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging

from rbdo.arrays import Array
from rbdo.optimization.program import Program

_NO_BOUND = 1e20


class ProgramDriver(Driver):
    """The base of a gradient-based driver. Everything that it sees is in the driver's scaling."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for feature in ("inequality", "equality", "two_sided"):
            self.supports[f"{feature}_constraints"] = True
        for feature in ("optimization", "gradients"):
            self.supports[feature] = True
        for feature in ("linear_constraints", "multiple_objectives", "integer_design_vars"):
            self.supports[feature] = False
        self.supports["distributed_design_vars"] = False
        self.supports._read_only = True
        self._at: Array | None = None

    def _declare_options(self) -> None:
        self.declare_options()

    def declare_options(self) -> None:
        """A subclass declares its options here."""

    def _get_name(self) -> str:
        return type(self).__name__

    def _get_ordered_nl_responses(self) -> list[str]:
        # OpenMDAO converts the units of derivatives only for exactly this list.
        return [*self._objs, *self._cons]

    def start_run(self) -> Program:
        """Reset the counters, run the model at the start, and state the problem."""
        self.result.reset()
        self.iter_count, self._at, self._total_jac = 0, None, None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if len(self._objs) > 1 or not self._designvars:
            raise RuntimeError(
                f"{self.msginfo} needs one objective and at least one design variable."
            )
        start = _joined(self.get_design_var_values())
        self.move_to(start)
        # The bounds in the driver's metadata are unscaled, so they come from the autoscaler.
        lower, upper = (self._bounds("design_var", side) for side in ("lower", "upper"))
        least, most, equals = (self._bounds("constraint", s) for s in ("lower", "upper", "equals"))
        equals = np.where(least == most, least, equals)
        fixed = np.isfinite(equals)
        kinds = [
            (fixed, equals, 1),
            (np.isfinite(most) & ~fixed, most, 1),
            (np.isfinite(least) & ~fixed, least, -1),
        ]
        rows = np.concatenate([[0], *(1 + np.flatnonzero(kept) for kept, _, _ in kinds)])
        limits = np.concatenate([[0], *(limit[kept] for kept, limit, _ in kinds)])
        signs = np.concatenate([[1], *(np.full(kept.sum(), sign) for kept, _, sign in kinds)])

        def values(x: Array) -> Array:
            try:
                self.move_to(x)
            except om.AnalysisError:
                return np.full(len(rows), np.nan)
            found = np.append(
                _joined(self.get_objective_values()), _joined(self.get_constraint_values())
            )
            return signs * (found[rows] - limits)

        def jacobian(x: Array) -> Array:
            self.move_to(x)
            return signs[:, None] * self._compute_totals(return_format="array")[rows]

        return Program(
            start, lower, upper, values, jacobian, np.arange(len(rows) - 1) < fixed.sum()
        )

    def move_to(self, x: Array) -> None:
        """Run the model at a design, and record it, unless it is there already."""
        if self._at is not None and np.array_equal(x, self._at):
            return
        self._at = None
        self._vectors["design_var"].set_data(x, driver_scaling=True)
        self._set_design_vars(driver_scaling=True)  # the public set_design_var raises in 3.45
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            self._run_solve_nonlinear()
        self._at = x.copy()

    def _bounds(self, kind: str, side: str) -> Array:
        scaled = self.autoscaler.get_bounds_scaling(kind)
        values = (
            self.get_design_var_values() if kind == "design_var" else self.get_constraint_values()
        )
        absent, found = -np.inf if side == "lower" else np.inf, {}
        for name, value in values.items():
            bound = getattr(scaled[name], side)
            found[name] = np.broadcast_to(
                absent if bound is None else np.ravel(bound), np.size(value)
            )
        joined = _joined(found)
        return np.where(np.abs(joined) < _NO_BOUND, joined, absent)


def _joined(values: dict[str, Any]) -> Array:
    return np.concatenate([np.empty(0), *(np.ravel(value) for value in values.values())])

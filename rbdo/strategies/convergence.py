"""What a search will give up of its objective, to spare runs."""

from dataclasses import dataclass

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.terms import STATISTICS
from rbdo.optimization.constraint_status import ConstraintStatus
from rbdo.optimization.iterate import WIDEST
from rbdo.optimization.local_model import LEVEL, LocalModel
from rbdo.strategies.search_state import SearchSettings, SearchState

_OF_THE_NOISE = 4  # a gain so many times smaller than the intervals is lost in them
_NEAR_ZERO = 50  # an objective so much smaller than its change so far is judged by that change


@dataclass(frozen=True)
class ConvergenceTolerances:
    """As they stand after so many `runs`. All are in the units that the driver sees."""

    settings: SearchSettings
    state: SearchState
    runs: int

    def unit(self, local: LocalModel) -> float:
        """The tolerance as a share of the objective, whatever that one's units or offset."""
        now, first, steepest = local.driven[0], self.state.iterates[0].driven, self.state.steepest
        if local.goal.kinks:  # a steep penalty on the way says nothing of the objective's scale
            sizes = local.inputs.space.design.sizes(local.inputs.design)
            steepest = min(steepest, float(np.abs(local.jacobian[0]) @ sizes))
        floor = max(min(steepest, abs(first - now)) / _NEAR_ZERO, LEVEL * abs(now), 1e-300)
        tolerance = local.prediction.approximation.tolerance
        return tolerance * float(max(min(abs(now), steepest), floor))

    def _grown(self, least: float, per_run: float, local: LocalModel) -> float:
        """At `least` this share of the objective, and so many prices for each run past the usual."""
        settings, (usual, per_argument) = self.settings, self.settings.usual_runs
        usual += per_argument * len(local.prediction.study.columns)
        spent = per_run * settings.run_price * (self.runs - self.state.first_run - usual)
        share = max(least * settings.growth_per_check**self.state.checks, spent)
        return min(share, settings.most_given_up) * self.unit(local)

    def least_gain(self, status: ConstraintStatus) -> float:
        """The gain below which a step is not worth a move, or is lost in the intervals."""
        errors = np.minimum(status.errors[1], 2 * status.allowances)
        noise = np.append(1, np.abs(status.multipliers)) @ errors / _OF_THE_NOISE
        least = self._grown(2 * self.settings.least_gain, 1, status.local) / 2
        growth = self.settings.growth_per_check ** min(self.state.checks, 1)
        return float(max(least, noise, self._unresolved(status) * growth))

    def _unresolved(self, status: ConstraintStatus) -> float:
        return float(self.settings.least_resolved_gain * status.allowances[0])

    def affordable_back_offs(self, status: ConstraintStatus) -> Array:
        """How far from each limit the design may be kept."""
        settings, binding = self.settings, status.multipliers != 0
        if settings.backs_off_at_last and self.state.checks >= settings.most_checks - 1:
            found = np.full(len(binding), np.inf)
        else:
            costs = np.maximum(np.abs(status.multipliers) * max(binding.sum(), 1), 1e-100)
            widest = np.where(status.is_index, (WIDEST - 1) * status.allowances[1:], np.inf)
            price = self._grown(settings.back_off_cost, 2, status.local) + self._unresolved(status)
            found = np.minimum(price / costs, widest)
        # Only a continuous variable can buy a little distance at a little cost.
        return np.where(binding, found, 0.0) if status.local.inputs.space.design.discrete else found

    def back_off_cost(self, status: ConstraintStatus) -> float:
        """What the design's distance from its limits costs, over the `unit`."""
        cost = np.abs(status.multipliers) @ np.maximum(-status.excess, 0)
        return float((cost - self._unresolved(status)) / self.unit(status.local))

    def knows_objective(self, status: ConstraintStatus) -> bool:
        """Each of two objectives is reported, so it must be known however little it weighs."""
        is_slight = status.objective_error <= self.settings.back_off_cost * self.unit(status.local)
        if is_slight and not status.local.goal.objectives:
            return True
        own = [status.estimates[s] for s in status.local.goal.objective.parts(*STATISTICS)]
        return status.objective_error < np.inf and all(one.trusted or one.bound for one in own)

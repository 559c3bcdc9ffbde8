"""The approximation of a stochastic model. Its own randomness is one more standard normal."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from rbdo.arrays import Array, Surface
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.study import Study
from rbdo.surrogate.noisy_surrogate import NoisySurrogate

_RULE_OF_THREE = 3  # an event that n runs did not show is rarer than 3 / n, at 95 % confidence


class NoisyApproximation(Approximation):
    """One rank moves all the outputs that a formula reads, each as far as it goes with that formula.

    So the formula gets its right scatter to first order. The check does not rest on that.
    """

    surrogate: NoisySurrogate
    is_learnt = True

    def __init__(
        self, study: Study, anchor: InputsAtDesign, surrogate: NoisySurrogate, tolerance: float
    ) -> None:
        super().__init__(study, anchor, surrogate, tolerance, study.new_seed())
        self.earlier_forms, self.forms = surrogate.earlier, dict(surrogate.forms)
        self.runs_seen = len(study.evaluator.history)
        self._loadings = cache(self._loadings_of)

    @property
    def unseen_risk(self) -> float:
        """An event inside the model may be so likely, and have shown in no run."""
        return _RULE_OF_THREE / len(self.surrogate.x)

    @property
    def assumed(self) -> str:
        return (
            "That assumes inputs that scatter as stated, no failure or loss hidden between the runs, "
            "and a scatter of the model's own whose shape changes slowly with its arguments. An "
            f"event inside the model that is rarer than {self.unseen_risk:.2g} may not have shown."
        )

    def surface(self, response: Term) -> Surface:
        return lambda points: self.at_ranks(response, points, points[:, self.surrogate.rank])

    def at_ranks(self, response: Term, points: Array, ranks: Array) -> Array:
        """A term at some points (n,), for `ranks` of the model's own scatter, of the shape (..., n)."""
        parts = response.parts("below", "not_above") or [response]
        system = substitute(response, {p: term("output", value=k) for k, p in enumerate(parts)})

        def outputs(part: Term) -> dict[int, Array]:
            loadings = self._loadings(part).items()
            return {c: self.surrogate.at_ranks(points, c, share * ranks) for c, share in loadings}

        values = {k: on_points(part, points, outputs(part)) for k, part in enumerate(parts)}
        return on_points(system, points, values)

    def _loadings_of(self, part: Term) -> Mapping[int, float]:
        """The correlation of each output's noise with that of a formula, but for a common sign."""
        columns, centre = part.columns("output"), self.anchor.centre[None]
        if not columns:
            return {}
        steps = np.vstack([np.zeros(len(columns)), np.eye(len(columns))]).T[..., None]
        moved = {
            c: self.surrogate.at_ranks(centre, c, s) for c, s in zip(columns, steps, strict=True)
        }
        values = np.nan_to_num(on_points(part, centre, moved)).ravel()
        effects = values[1:] - values[0]
        noises = np.array([self.surrogate.law(column).noises for column in columns])
        noises /= np.linalg.norm(noises, axis=1, keepdims=True) + 1e-300
        total = effects @ noises
        if not (size := np.linalg.norm(total)):
            return dict.fromkeys(columns, 1.0)
        # The output that weighs most rises with the rank, so that its two limits fail at opposite ends.
        size *= np.sign(effects[np.abs(effects).argmax()])
        return dict(zip(columns, (noises @ total / size).tolist(), strict=True))

    def band(self, statistic: Term, points: Array, deviations: Array) -> tuple[Array, Array]:
        """The fit is taken to err as a mean does that rests on each argument's share of the runs."""
        ranks = points[:, self.surrogate.rank] + np.array([[0.0], [-1.0], [1.0]])
        values = self.at_ranks(self.operand(statistic), points, ranks)
        middle, low, high = np.broadcast_to(values, ranks.shape)
        error = np.abs(high - low) / 2 * np.sqrt(len(self.study.arguments) / len(self.surrogate.x))
        return middle - deviations[:, None] * error, middle + deviations[:, None] * error

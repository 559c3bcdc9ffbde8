"""Evidence that is kept apart for each combination of discrete variables."""

from collections import defaultdict

from rbdo.acquisition.verification_samples import Plan
from rbdo.arrays import Array
from rbdo.estimators.verified import VerifiedEstimate
from rbdo.formulas.terms import Term
from rbdo.statistics.prediction import Prediction
from rbdo.verification.fresh_runs import Evidence


class EvidenceByChoice(Evidence):
    """A model may do anything between two values of a catalogue, as by looking each up in a table.
    So runs confirm a design only if they share its values of the variables that are `apart`."""

    def __init__(self, apart: Array) -> None:
        super().__init__()
        self._apart, self._each = apart, defaultdict[bytes, Evidence](Evidence)

    def _of(self, prediction: Prediction) -> Evidence:
        return self._each[prediction.inputs.design[self._apart].tobytes()]

    def add(self, prediction: Prediction, plan: Plan) -> None:
        own = self._of(prediction)
        own.surprises = self.surprises
        own.add(prediction, plan)
        self.comparisons, self.surprises = own.comparisons, own.surprises

    def findings(self, prediction: Prediction, probed: bool = True) -> dict[Term, VerifiedEstimate]:
        return self._of(prediction).findings(prediction, probed)

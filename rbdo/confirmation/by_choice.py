"""Evidence that is kept apart for each combination of discrete variables."""

from collections import defaultdict

from rbdo.arrays import Array
from rbdo.confirmation.evidence import Evidence
from rbdo.confirmation.plan import Plan
from rbdo.estimators.finding import Finding
from rbdo.formulas.terms import Term
from rbdo.study.prediction import Prediction


class EvidenceByChoice(Evidence):
    """A model may do anything between two values of a catalogue, as by looking each up in a table.
    So runs confirm a design only if they share its values of the variables that are `apart`."""

    def __init__(self, apart: Array) -> None:
        super().__init__()
        self._apart, self._each = apart, defaultdict[bytes, Evidence](Evidence)

    def _of(self, prediction: Prediction) -> Evidence:
        return self._each[prediction.state.design[self._apart].tobytes()]

    def add(self, prediction: Prediction, plan: Plan) -> None:
        own = self._of(prediction)
        own.surprises = self.surprises
        own.add(prediction, plan)
        self.comparisons, self.surprises = own.comparisons, own.surprises

    def findings(self, prediction: Prediction, probed: bool = True) -> dict[Term, Finding]:
        return self._of(prediction).findings(prediction, probed)

"""What a result must say of its check, beside each estimate's own doubt."""

from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.verification.lost_runs import failure_warnings
from rbdo.verification.noisy_runs import noise_warnings
from rbdo.verification.undefined import undefined_warnings


def check_warnings(prediction: Prediction, estimates: Estimates, is_confirmed: bool) -> list[str]:
    return [
        *undefined_warnings(prediction, estimates),
        *failure_warnings(prediction, is_confirmed),
        *noise_warnings(prediction, estimates, is_confirmed),
    ]

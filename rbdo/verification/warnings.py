"""What a result must say of its check, beside each estimate's own doubt."""

from rbdo.statistics.prediction import Estimates, Prediction
from rbdo.verification.lost_runs import failure_warnings
from rbdo.verification.noisy_runs import noise_warnings
from rbdo.verification.rows import row_warnings
from rbdo.verification.undefined import undefined_warnings


def check_warnings(prediction: Prediction, estimates: Estimates, is_confirmed: bool) -> list[str]:
    return [
        *dict.fromkeys(
            warning
            for case in prediction.cases
            for warning in (
                *undefined_warnings(case, estimates),
                *failure_warnings(case, is_confirmed),
                *noise_warnings(case, estimates, is_confirmed),
                *row_warnings(case),
            )
        )
    ]

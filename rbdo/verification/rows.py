"""Whether a table has enough rows in the tail for a risk to rest on it.

The rows are themselves a sample. If n of them carry a statistic, another table of the same source
would give one that differs by about 1 / sqrt(n).
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from rbdo.estimators.rules import importance_rule
from rbdo.estimators.verified import Doubt
from rbdo.formulas.wording import worded
from rbdo.inputs.samples import Samples
from rbdo.statistics.event import EventStatistic
from rbdo.statistics.prediction import Prediction
from rbdo.statistics.statistic import Statistic
from rbdo.statistics.tail_mean import TailMean

_HARDLY_ANY = 2.5  # rows; by the rule of three, none at all may stand for three
_FEW = 40  # with which a 95 % interval is about a third either way
_NODES = 8192
_CLEAR = 2.0  # standard deviations; no new row is likely to lie so far past the worst


def row_doubt(statistic: Statistic) -> Doubt | None:
    return Doubt.FEW_ROWS if any(n < _HARDLY_ANY for _, n in _carriers(statistic)) else None


def row_warnings(prediction: Prediction) -> Iterator[str]:
    for statistic in prediction:
        for name, count in _carriers(statistic):
            rows = len(prediction.inputs.space.tables[name].rows)
            of = worded(statistic.term.args[0], prediction.study.labels)
            what = f"the chance of {of}" if statistic.is_probability else f"the tail of {of}"
            if count < _HARDLY_ANY:
                cause = f"At most two of the {rows:,} rows of {name} carry {what}, which may be far off."
            else:
                cause = (
                    f"Only about {count:.0f} of the {rows:,} rows of {name} carry {what}, so other "
                    f"rows could change that by {min(2 / count**0.5, 1):.0%} or more."
                )
            yield f"{cause} The table cannot support so rare an event: add rows, or fit distributions."


def _carriers(statistic: Statistic) -> Iterator[tuple[str, float]]:
    """Each table of which only few rows carry it, and their effective number."""
    if isinstance(statistic, EventStatistic | TailMean):
        for name, table in statistic.inputs.space.tables.items():
            count = _effective_rows(statistic, name, table)
            if count < min(_FEW, len(table.rows) / 2):
                yield name, count


def _effective_rows(statistic: EventStatistic | TailMean, name: str, table: Samples) -> float:
    """Kish's count. Its sum of squares is a product of two samples, which leaves their noise out."""
    inputs, rng = statistic.inputs, statistic.approximation.study.same_rng()
    columns, shares, is_alone = inputs.space.places[name], [], table.shared_normals == inputs.count
    for _ in range(2):
        u, weights = importance_rule(statistic.centres, _NODES, rng)
        values = statistic.predicted(inputs.points(u))
        parts = statistic.integrand(values)
        if isinstance(statistic, EventStatistic) and statistic.rare_side < 0:
            parts = 1 - parts
        rows = table.tree.row_at(*u[:, columns].T).astype(int)
        shares.append(np.bincount(rows, weights * np.nan_to_num(parts), len(table.rows)))
    first, second = shares
    # Of a limit with room to spare, what counts is how many rows would carry that limit.
    allowed = 0.0 if statistic.limit is None else special.ndtr(-abs(statistic.limit))
    if squares := first @ second:
        count = first.sum() * second.sum() / squares
        is_beyond = statistic.is_far(0.0) and not allowed
        return np.inf if is_beyond else float(count * max(allowed / first.sum(), 1))
    spread = np.sqrt(weights @ (values - weights @ values) ** 2)
    is_near = statistic.is_probability and is_alone and np.abs(values).min() < _CLEAR * spread
    return allowed * len(table.rows) if is_near and not first.any() else np.inf

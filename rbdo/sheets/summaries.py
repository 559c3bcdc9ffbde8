"""Find the rows that sum up other rows, such as a mean or a total, by their values.

A measurement can equal such a statistic by chance. So a block of rows counts as a summary only
if that chance is small. A label unlike the others, or an empty row above, makes it smaller.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rbdo.arrays import Array
from rbdo.numerals import Exact, is_ambiguous, last_digit, readings
from rbdo.sheets.labels import labels_of
from rbdo.sheets.rows import Row
from rbdo.sheets.words import has_no_value

_LONGEST = 25  # rows in a summary
_FEWEST = 2  # rows that it sums up
_ENOUGH = 5  # the same, for a summary that no label sets apart
_MOST_COLUMNS = 8
_MOST_BLOCKS = 200
_RARE = 2e-3  # a chance below this is no coincidence
_REPEAT = 5e-4  # the least chance that a value is entered again
# Factors on that chance:
_ODD_LABEL, _GAP_ABOVE, _NEXT_NUMBER, _NO_STATISTIC = 1e-3, 1e-2, 1e2, 1e2
_STANDS_OUT = 0.05  # by a note, or by more decimals than the data have
_FURTHER_ROW = 5.0  # since blocks of each length are tried


@dataclass(frozen=True)
class Summaries:
    """Indices of rows: those that sum up others, and the `odd` ones with a label unlike the rest."""

    rows: list[int]
    odd: list[int]


def find_summaries(rows: list[Row], places: Sequence[int]) -> Summaries:
    """By the values in the columns at `places`. The other columns may hold labels."""
    read = places[:_MOST_COLUMNS]
    filled = [k for k, (_, row) in enumerate(rows) if not all(has_no_value(row[at]) for at in read)]
    if len(filled) <= _FEWEST:
        return Summaries([], [])
    cells = [rows[k][1] for k in filled]
    labels = labels_of(cells, places)
    has_text = np.array([any(_is_text(row[at]) for at in read) for row in cells])
    if len(read) == 1:  # a label may stand above its value
        has_text[1:] |= has_text[:-1].copy()
    steps = np.diff([rows[k][0] - k for k in filled], prepend=rows[filled[0]][0] - filled[0])
    has_doubt = any(is_ambiguous(row[at]) for row in cells for at in read)
    found: list[int] = []
    for mark in ".," if has_doubt else ".":
        values, digits = np.array([[_number(r[at], mark) for at in read] for r in cells]).T
        # A summary may be rounded to tens, as 2420 for 2424.
        digits = np.where(
            labels.is_odd & (digits == 1) & (values % 10 == 0) & (values > 99), 10, digits
        )
        apart = labels.is_odd | has_text, labels.is_numbered, labels.has_note
        table = _Table(values.T, digits.T, *apart, steps > np.median(steps))
        with np.errstate(all="ignore"):
            found = max(found, table.summaries(), key=len)
    odd = sorted(set(np.flatnonzero(labels.is_odd).tolist()) - set(found))
    return Summaries([filled[k] for k in found], [filled[k] for k in odd])


def _is_text(cell: str) -> bool:
    return not (readings(cell) or has_no_value(cell))


def _number(cell: str, mark: str) -> tuple[float, float]:
    """A cell's value and the size of its last digit, by this decimal mark if it has the choice."""
    if isinstance(cell, Exact):
        return float(cell), last_digit(cell, ".")
    text = cell.removesuffix("%").strip()
    if not (found := readings(text)):
        return np.nan, np.nan
    mark = mark if mark in found else next(iter(found))
    return found[mark], last_digit(text, mark)


@dataclass(frozen=True)
class _Table:
    values: Array
    digits: Array
    is_odd: Array
    is_numbered: Array
    has_note: Array
    follows_gap: Array

    def summaries(self) -> list[int]:
        """The oddly labelled blocks that sum up a group or the whole, and then the last rows."""
        found = [k for block in self._labelled_summaries() for k in block]
        rest = np.setdiff1d(np.arange(len(self.values)), found)
        starts = range(len(self.values) - 1, max(len(self.values) - _LONGEST, _FEWEST) - 1, -1)
        blocks = [np.arange(start, len(self.values)) for start in starts]
        chances = [self._chance(block, rest[rest < block[0]]) for block in blocks]
        if min(chances, default=1) < _RARE:
            found += blocks[int(np.argmin(chances))].tolist()
        return sorted(set(found))

    def _labelled_summaries(self) -> Iterator[list[int]]:
        """Those above the data or between groups of it."""
        runs = [list(own) for _, own in groupby(range(len(self.values)), self.is_odd.__getitem__)]
        data = np.flatnonzero(~self.is_odd)
        for k, block in list(enumerate(runs))[:_MOST_BLOCKS]:
            if not self.is_odd[block[0]] or len(block) > _LONGEST:
                continue
            groups = [*runs[max(k - 1, 0) : k], *runs[k + 1 : k + 2], data[data < block[0]], data]
            if min(self._chance(np.array(block), np.array(g, dtype=int)) for g in groups) < _RARE:
                yield block

    def _chance(self, block: Array, data: Array) -> float:
        """That further data would match the statistics of the rows `data` as well as `block` does."""
        each = np.array(
            [
                _column_chances(values[block], digits[block], values[data], digits[data])
                for values, digits in zip(self.values.T, self.digits.T, strict=True)
            ]
        )
        matches = np.isfinite(each).all(axis=0) & ~np.isnan(self.values[block]).all(axis=1)
        is_odd = self.is_odd[block]
        finest = np.fmin.reduce(self.digits[data], axis=0, initial=np.inf)
        is_finer = (self.digits[block] < finest).any(axis=1)
        stands_out = self.has_note[block] | is_finer
        may_start = len(data) >= _ENOUGH and (matches[0] or stands_out[0])
        if not (matches.any() and (is_odd[0] or may_start)):
            return np.inf
        plain = np.where(np.arange(len(block)) > 0, _FURTHER_ROW, 1.0)
        matched = each.prod(axis=0) * np.select(
            [is_odd, stands_out], [_ODD_LABEL, _STANDS_OUT], plain
        )
        factors = np.where(matches, matched, np.where(is_odd | stands_out, 2.0, _NO_STATISTIC))
        factors *= np.where(self.is_numbered[block], _NEXT_NUMBER, 1.0)
        return float(factors.prod() * (_GAP_ABOVE if self.follows_gap[block[0]] else 1.0))


def _column_chances(values: Array, digits: Array, data: Array, data_digits: Array) -> Array:
    """For each value, the chance of its match: infinite if it has none, and 1 if it is blank."""
    data_digits, data = data_digits[~np.isnan(data)], data[~np.isnan(data)]
    found = np.where(np.isnan(values), 1.0, np.inf)
    if len(data) < _FEWEST:
        return found
    statistics, slack = _statistics(data, np.median(data_digits))
    reach = 0.5001 * digits[:, None] + slack + 1e-12 * np.abs(statistics)
    matches = np.abs(values[:, None] - statistics) <= reach
    for k in np.flatnonzero(matches.any(axis=1)):
        # It might as well have met any other statistic that is about as hard to meet.
        each = np.array(
            [_chance_near(*own, data) for own in zip(statistics, reach[k], strict=True)]
        )
        chance = min(1.0, each[each <= 3 * each[matches[k]].min()].sum())
        # A repeat of a value above is no new evidence: a summary seldom has one, data may.
        is_repeat = values[k] in values[:k]
        found[k] = 1.0 if is_repeat else chance
    return found


def _statistics(data: Array, digit: float) -> tuple[Array, Array]:
    """The usual statistics, and how far each may be off if the data are shown rounded to `digit`."""
    count, mean, root = len(data), data.mean(), np.sqrt(len(data))
    slack = 0.6 * digit / root
    found = [(mean, slack), (data.sum(), count * slack), (count, 0), (np.ptp(data), 0)]
    found += [(value, 0) for value in (data.min(), data.max(), np.median(data))]
    for std in (data.std(), data.std(ddof=1)):
        factors = (1, 1 / root, 1 / mean, 100 / mean)  # also the mean's error, and the cov
        found += [(std * factor, slack * abs(factor)) for factor in factors]
        found.append((std**2, 2 * std * slack))
    statistics, slacks = np.array([pair for pair in found if np.isfinite(pair).all()]).T
    return statistics, slacks


def _chance_near(value: float, width: float, data: Array) -> float:
    """That one more value like the data lies within `width` of this one."""
    nearest = min(3, len(data))
    distances = np.partition(np.abs(data - value), range(nearest))
    radius = max(distances[nearest - 1], width)
    chance = nearest * width / (len(data) * radius) * min(1.0, np.ptp(data) / radius) ** 2
    ties = ((distances <= width).sum() - 1) / len(data)
    chance = max(chance, _REPEAT * (distances[0] == 0))
    steps = np.diff(np.append(data, value))
    if (steps >= 0).all() or (steps <= 0).all():  # in sorted data, the next value is near the last
        return 1.0 if distances[0] <= width else min(1.0, chance * len(data))
    return min(1.0, max(chance, ties)) if np.ptp(data) else 1.0

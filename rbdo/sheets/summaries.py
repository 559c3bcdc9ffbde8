"""Find the rows that sum up other rows, such as a mean or a total, by their values.

A measurement can equal such a statistic by chance. So a block of rows counts as a summary only
if that chance is small. A label unlike the others, or an empty row above, makes it smaller.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from rbdo.arrays import Array
from rbdo.numerals import is_ambiguous, last_digit, readings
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
    is_odd, is_numbered = _labels(cells, places)
    has_text = np.array([any(_is_text(row[at]) for at in read) for row in cells])
    if len(read) == 1:  # a label may stand above its value
        has_text[1:] |= has_text[:-1].copy()
    steps = np.diff([rows[k][0] - k for k in filled], prepend=rows[filled[0]][0] - filled[0])
    has_doubt = any(is_ambiguous(row[at]) for row in cells for at in read)
    found: list[int] = []
    for mark in ".," if has_doubt else ".":
        values, digits = np.array([[_number(r[at], mark) for at in read] for r in cells]).T
        table = _Table(values.T, digits.T, is_odd | has_text, is_numbered, steps > np.median(steps))
        with np.errstate(all="ignore"):
            found = max(found, table.summaries(), key=len)
    odd = sorted(set(np.flatnonzero(is_odd).tolist()) - set(found))
    return Summaries([filled[k] for k in found], [filled[k] for k in odd])


def _is_text(cell: str) -> bool:
    return not (readings(cell) or has_no_value(cell))


def _number(cell: str, mark: str) -> tuple[float, float]:
    """A cell's value and the size of its last digit, by this decimal mark if it has the choice."""
    text = cell.removesuffix("%").strip()
    if not (found := readings(text)):
        return np.nan, np.nan
    mark = mark if mark in found else next(iter(found))
    return found[mark], last_digit(text, mark)


def _labels(cells: list[list[str]], places: Sequence[int]) -> tuple[Array, Array]:
    """Which rows break the pattern of a column such as 1, 2, 3 or S1, S2, S3, and which keep it."""
    is_odd, is_numbered = np.zeros((2, len(cells)), dtype=bool)
    for at in sorted(set(range(len(cells[0]))) - set(places))[:_MOST_COLUMNS]:
        column = [row[at] for row in cells]
        shapes = [re.sub(r"\d+", "9", re.sub(r"(?<=\d)[a-z*]$", "", cell)) for cell in column]
        usual, count = Counter(shapes).most_common(1)[0]
        is_usual = np.array(shapes) == usual
        if usual == "9":
            numbers = [int(c) for c in column if c.isdecimal() and len(c) < 20]
            is_label = 2 * sum(b - a == 1 for a, b in pairwise(numbers)) > max(len(numbers) - 1, 0)
        else:
            is_label = "9" in usual and not readings(column[shapes.index(usual)])
        if is_label and count >= max(_FEWEST, len(cells) / 4):
            # Labels of another series, such as B1 after A9, are not odd.
            repeats = Counter(shapes)
            is_odd |= ~is_usual & [repeats[shape] == 1 or "9" not in shape for shape in shapes]
            is_numbered |= is_usual
    return is_odd, is_numbered & ~is_odd


@dataclass(frozen=True)
class _Table:
    values: Array
    digits: Array
    is_odd: Array
    is_numbered: Array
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
        if not (matches.any() and (is_odd[0] or (matches[0] and len(data) >= _ENOUGH))):
            return np.inf
        matched = each.prod(axis=0) * np.where(is_odd, _ODD_LABEL, _FURTHER_ROW)
        matched[0] /= 1.0 if is_odd[0] else _FURTHER_ROW
        factors = np.where(matches, matched, np.where(is_odd, 2.0, _NO_STATISTIC))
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

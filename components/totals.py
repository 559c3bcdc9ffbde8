"""A model's total derivatives, by the problem's names and in its units."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.components.places import Tap
from rbdo.components.set_up import SetUp

Totals = Callable[[Mapping[str, Array], Mapping[str, Array]], Mapping[tuple[str, str], Array]]
"""As `SetUp.totals`."""


def derivatives(
    totals_of: Totals,
    responses: Mapping[str, Tap],
    arguments: Mapping[str, Sequence[Tap]],
    varying: Sequence[str],
    values: Mapping[str, Any],
) -> dict[str, dict[str, Array]]:
    """Of each response by each `varying` argument. Of two that set one element, the later counts."""
    of = _elements(responses.values())
    wrt = _elements(tap for name in varying for tap in arguments.get(name, ()))
    if not (of and wrt):
        return {}
    totals, found = totals_of(of, wrt), dict[str, dict[str, Array]]()
    for response, top in responses.items():
        rows = np.searchsorted(of[top.source], top.elements.ravel())
        left = {source: top.factor * totals[top.source, source][rows] for source in wrt}
        found[response] = {}
        for name in reversed(list(arguments)):
            blocks = [_taken(left, wrt, tap) for tap in arguments[name] if tap.source in wrt]
            if name in varying:
                if np.size(values[name]) == 1:  # one number may fill a whole array
                    blocks = [block.sum(axis=1) for block in blocks]
                shape = (*top.elements.shape, *np.shape(values[name]))
                found[response][name] = np.sum(blocks, axis=0).reshape(shape)
    return found


def jacobian(ready: SetUp, responses: Sequence[Tap], arguments: Sequence[Tap]) -> Array:
    """One matrix, with a row for each element of the responses and a column for the arguments'."""
    of = _elements(tap for tap in responses if tap.source in ready.computed)
    wrt = _elements(arguments)
    totals = ready.totals(of, wrt) if of else {}

    def block(top: Tap, tap: Tap) -> Array:
        rows, columns = top.elements.ravel(), tap.elements.ravel()
        if top.source not in of:
            return (top.source == tap.source) & (rows[:, None] == columns)
        at = np.searchsorted(of[top.source], rows), np.searchsorted(wrt[tap.source], columns)
        return totals[top.source, tap.source][np.ix_(*at)]

    return np.block(
        [[block(top, tap) * top.factor / tap.factor for tap in arguments] for top in responses]
    )


def split(joined: Array, taps: Sequence[Tap], axis: int = 0) -> list[Array]:
    """Each tap's part of an array that runs over all their elements."""
    return np.split(joined, np.cumsum([tap.elements.size for tap in taps])[:-1], axis)


def _elements(taps: Iterable[Tap]) -> dict[str, Array]:
    """By source, the flat indices that any of the taps reads, in rising order."""
    found: dict[str, Array] = {}
    for tap in taps:
        found[tap.source] = np.union1d(found.get(tap.source, tap.elements), tap.elements)
    return found


def _taken(left: dict[str, Array], wrt: Mapping[str, Array], tap: Tap) -> Array:
    """A tap's columns, which are then cleared so that no other counts them again."""
    known = tap.elements[np.isin(tap.elements, wrt[tap.source])]
    columns = np.searchsorted(wrt[tap.source], known)
    block = left[tap.source][:, columns] / tap.factor
    left[tap.source][:, columns] = 0.0
    return block

"""The derivatives that a model returns, as slopes by the columns of a point."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, suggest
from rbdo.formulas.syntax import canonical
from rbdo.simulators.outputs import Layout, real_array

Jacobians = dict[str, Array]
"""By output, its slopes: (element, column of the point). Several runs add a first axis."""


def split_pair(returned: Any) -> tuple[Any, Any]:
    """The responses and the derivatives, from a model that is to return both."""
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise ModelError(
            f"With derivatives=True the model must return (responses, derivatives), and not "
            f"{type(returned).__name__}. For example: {{'tip': 2.0}}, {{'tip': {{'load': 0.5}}}}."
        )
    return returned[0], returned[1]


def jacobians(
    given: Any, layout: Layout, places: Mapping[str, Array], known: set[str], runs: tuple[int, ...]
) -> Jacobians:
    """The slopes of the outputs in `layout`, for one run or, if vectorised, for `runs` of them.

    An argument that is left out has no effect. An output that is left out has no known slopes,
    and nor has one with None or NaN for a derivative.
    `known` are all the model's arguments, also those that never vary.
    """
    width, found = 1 + max(int(at.max()) for at in places.values()), {}
    columns = {canonical(name): at for name, at in places.items()}
    for name, by_argument in _named("The derivatives", given).items():
        if name not in layout or by_argument is None:
            continue
        slopes = np.zeros((*runs, int(np.prod(layout[name])), width))
        for argument, value in _named(f"The derivatives of {name!r}", by_argument).items():
            if canonical(argument) not in known:
                raise ModelError(
                    f"It returned a derivative of {name!r} by {argument!r}, which it is not given. "
                    f"{suggest(argument, sorted(known))}"
                )
            if (at := columns.get(canonical(argument))) is not None:
                block = _shaped(name, argument, value, runs, (*layout[name], *at.shape))
                np.add.at(slopes.T, at.ravel(), block.reshape(*runs, -1, at.size).T)
        found[name] = slopes if runs else slopes[None]
    return found


def require_returned(given: Any, returned: Collection[str]) -> None:
    """A misspelt response would pass for one that has no derivatives."""
    for name in _named("The derivatives", given):
        if name not in returned:
            raise ModelError(
                f"It returned derivatives of {name!r}, which is none of its responses. "
                f"{suggest(name, sorted(returned))}"
            )


def _named(what: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{what} must be a dict, not {type(given).__name__}. Give them by response and then "
            "by argument, as in {'tip': {'load': 0.5}}."
        )
    return {str(name): value for name, value in given.items()}


def _shaped(
    name: str, argument: str, value: Any, runs: tuple[int, ...], shape: tuple[int, ...]
) -> Array:
    """Axes of length 1 may be left out or added, and a constant may stand for all the runs."""
    dense = value.toarray() if hasattr(value, "nnz") else np.nan if value is None else value
    block = real_array(f"{name} by {argument}", dense)
    for wanted in ((*runs, *shape), shape):
        if block.squeeze().shape == tuple(n for n in wanted if n != 1):
            return np.broadcast_to(block.reshape(wanted), (*runs, *shape))
    if not block.ndim and (block == 0 or np.isnan(block)):
        return np.full((*runs, *shape), block)
    raise ModelError(
        f"The derivative of {name!r} by {argument!r} has shape {block.shape}. It needs "
        f"{(*runs, *shape)}: {'the points, then ' * len(runs)}the response's shape, followed by "
        "the argument's."
    )

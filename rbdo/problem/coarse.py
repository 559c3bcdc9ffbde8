"""A problem's coarse model, as a call beside that of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rbdo.errors import ProblemError, located
from rbdo.simulators.call import Call
from rbdo.simulators.manual import Manual
from rbdo.simulators.model import FunctionModel, Model

_MOST_COST = 0.5


def coarse_model(given: Any, cost: Any, vectorized: bool) -> Model:
    if not callable(given) or isinstance(given, Manual):
        raise ProblemError(
            "coarse must be a model that rbdo can run itself: a function, a Command or an "
            f"OpenMDAOModel, not {given!r}."
        )
    if isinstance(cost, bool) or not isinstance(cost, int | float) or not 0 < cost <= _MOST_COST:
        raise ProblemError(
            f"coarse_cost is {cost!r}. Give the share of a run that a coarse one costs, above 0 and "
            f"up to {_MOST_COST}. A dearer one would save nothing."
        )
    return given if isinstance(given, Model) else FunctionModel(given, vectorized)


def coarse_call(
    model: Model, fine: Call, offered: Sequence[Sequence[str]], constants: Mapping[str, Any]
) -> Call:
    """Of the names `offered` to a model, it may take any constant, and what varies in `fine`."""
    at_hand = {*fine.places, *constants}
    with located("coarse"):
        taken = model.arguments(*([name for name in own if name in at_hand] for own in offered))
    places = {name: at for name, at in fine.places.items() if name in taken}
    constants = {name: value for name, value in constants.items() if name in taken}
    return replace(fine, model=model, places=places, constants=constants)

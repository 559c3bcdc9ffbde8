"""A model that the user runs: behind a licence, in a queue or on a test rig."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from rbdo.arrays import Array
from rbdo.errors import ModelError, ProblemError, require_choice
from rbdo.formulas.syntax import canonical, is_name
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.model import Model
from rbdo.simulators.outputs import element_of, layout_of

MARKED = "It was marked as failed: "
USE_ASK = (
    "This model is run by hand. Use `rbdo ask` for the runs to make, and `rbdo tell` for their "
    "results; in Python, rbdo.ask and rbdo.tell. To answer from known runs alone, set max_runs to 0."
)


def is_marked_lost(failure: str) -> bool:
    """Whether the user wrote that a run by hand was lost, and not that it failed."""
    return bool(re.match(rf"{MARKED}(lost|skip)", failure, re.IGNORECASE))


class RunsWanted(BaseException):
    """Ends a study until the user has run these points. No handler of errors may take it."""

    def __init__(self, points: Array) -> None:
        self.points = points


class Manual(Model):
    """A model that you run yourself, between `rbdo.ask` and `rbdo.tell`.

    Parameters
    ----------
    responses
        The names of what a run gives. List an array by its elements, as "stress[0]", "stress[1]".
    arguments
        A run is given every input, and each design variable that no input depends on. Name here any
        other design variables or parameters that it needs.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     rbdo.Manual(["stress"]),
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     statistics=["mean(stress)"],
    ... )
    >>> list(rbdo.ask(problem, "manual_out"))
    ['id', 'load', 'stress', 'failed']
    """

    def __init__(self, responses: Sequence[str], *, arguments: Sequence[str] = ()) -> None:
        names = [responses] if isinstance(responses, str) else responses
        if not isinstance(names, list | tuple) or not names:
            raise ProblemError(f'List the responses of a run, as in ["stress"], not {names!r}.')
        for name in names:
            if not (isinstance(name, str) and is_name(element_of(name)[0])):
                raise ProblemError(
                    f"{name!r} cannot name a response. Use letters, digits and underscores, "
                    "starting with a letter, and for an array's element add its index, as in y[0]."
                )
        self.layout = layout_of(names)
        self.extra = [arguments] if isinstance(arguments, str) else list(arguments)

    def __repr__(self) -> str:
        return f"Runs by hand, which give {', '.join(self.layout)}"

    def fingerprint(self) -> str:
        return digest("manual", self.layout)

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        offered = {canonical(name): name for name in (*inputs, *optional)}
        for name in self.extra:
            require_choice("input or design variable", name, offered.values())
        for name in (name for name in self.layout if canonical(name) in offered):
            raise ProblemError(f"model: the response {name!r} has a variable's name. Rename one.")
        return [name for name in offered.values() if name in (*inputs, *free, *self.extra)]

    def __call__(self, /, **values: Any) -> Mapping[str, Any]:
        raise ModelError(USE_ASK)

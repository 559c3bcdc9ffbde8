"""The design that --at names: a saved result's, typed values, or both."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import rbdo
from rbdo.errors import ProblemError, located, suggest
from rbdo.problem.problem import Problem

_NEXT_NAME = re.compile(r"[,;\s]+(?=[^\W\d][\w.:]*(?:\[[\d, ]*\])?\s*=)")
_EXAMPLE = 'as in --at width=10.5, or for an array --at "area=[4, 2.5]"'


def design_at(given: Sequence[str] | None, problem: Problem) -> dict[str, Any] | None:
    """Typed values override a saved result's. Variables that are left out stay at their start."""
    if not given:
        return None
    design = problem.space.design
    typed = [text for text in given if "=" in text and not Path(text).exists()]
    vector = design.start.copy()
    for folder in (text for text in given if text not in typed):
        vector = design.flat(rbdo.load_result(folder).design)
    for pair in (pair for text in typed for pair in _NEXT_NAME.split(text.strip())):
        name, _, text = (part.strip() for part in pair.partition("="))
        with located(f"--at {pair}"):
            places, values = _places(re.sub(r"\s*,\s*", ", ", name), problem), _numbers(text)
            if len(values) not in (1, len(places)):
                raise ProblemError(
                    f"{name} takes {len(places)} value(s), with decimal points, {_EXAMPLE}."
                )
            vector[places] = values
    return design.named(vector)


def _places(name: str, problem: Problem) -> list[int]:
    design = problem.space.design
    if name in design.places:
        return design.places[name].ravel().tolist()
    if name in design.names:
        return [design.names.index(name)]
    raise ProblemError(f"There is no design variable {name!r}. {suggest(name, design.places)}")


def _numbers(text: str) -> list[float]:
    try:
        found = [float(word) for word in re.findall(r"[^\s,;\[\]()]+", text)]
    except ValueError:
        found = []
    if not (found and np.isfinite(found).all()):
        raise ProblemError(f"Give numbers, with no unit, {_EXAMPLE}.")
    return found

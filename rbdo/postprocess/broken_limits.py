"""Which of the problem's own limits an analysed design breaks. Trusted estimates may well show that."""

from collections.abc import Iterator, Mapping

import numpy as np

from rbdo.arrays import Array
from rbdo.formulas.syntax import canonical, compared_sides, parse, quoted
from rbdo.problem.problem import comparisons
from rbdo.results.parts import Estimate
from rbdo.results.text import number
from rbdo.study.study import Study
from rbdo.study.summary import Summary

_ROUNDING = 1e-6


def broken_limits(
    study: Study, estimates: Mapping[str, Estimate], tolerance: float
) -> Iterator[str]:
    """Only limits whose sides were estimated, or are plain numbers, can be judged."""
    known = {"".join(text.split()): one for text, one in estimates.items()}
    fixed = {"pi", *map(canonical, (*study.problem.design, *study.space.constants))}

    def ends(side: str) -> tuple[Array, Array] | None:
        """The least and the greatest value that it surely reaches."""
        if one := known.get("".join(side.split())):
            error = np.nan_to_num(np.array(0 if one.error is None else one.error, dtype=float))
            return (one.value if one.least is None else one.least) + error, one.value - error
        if not fixed.issuperset(parse(side).names()) or "initial" in side:
            return None
        value = np.vectorize(Summary(study.first, {}).value, [float])(study.binder.summary(side))
        return value, value

    for text in study.problem.subject_to:
        links, sides = comparisons(text), compared_sides(text)
        for k, link in enumerate(links if len(sides) == len(links) + 1 else ()):
            low, high = sides[k : k + 2] if link.kind[0] == "<" else sides[k : k + 2][::-1]
            if link.kind == "==" or not ((lower := ends(low)) and (upper := ends(high))):
                continue
            value, limit = np.broadcast_arrays(lower[1], upper[0])
            rarer = np.minimum(np.minimum(value, limit), 1 - np.maximum(value, limit))
            is_chance = "probability" in low + high
            room = np.maximum(tolerance * rarer * is_chance, _ROUNDING * np.abs(limit))
            if (excess := value - limit - room).max() > 0:
                by = number((value - limit).flat[excess.argmax()], 3)
                yield f"This design BREAKS the limit {quoted(text)}, by {by} or more."

"""Whether a design variable lies on a bound, judged alike in messages and in reports."""

import math

from rbdo.results.parts import Variable

# A search stops once a step gains next to nothing, which may be so far short of a bound.
_OF_ITS_VALUE, _OF_THE_RANGE = 2e-3, 1e-4


def bound_reached(variable: Variable, value: float) -> str | None:
    """ "lower", "upper", or None. A whole number is on a whole bound only if it equals it."""
    ends = {"lower": variable.lower, "upper": variable.upper}
    given = {side: end for side, end in ends.items() if end is not None}
    span = given.get("upper", math.inf) - given.get("lower", -math.inf)
    for side, end in sorted(given.items(), key=lambda item: abs(item[1] - value)):
        # A bound of 0 has no size of its own, and a range may be far wider than any likely value.
        near = _OF_ITS_VALUE * min(abs(end), span) or _OF_THE_RANGE * min(
            span, abs(variable.start) or (span if span < math.inf else 1.0)
        )
        are_whole = float(value).is_integer() and float(end).is_integer()
        if abs(value - end) <= near * (not are_whole):
            return side
    return None

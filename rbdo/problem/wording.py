"""The problem as its author would state it, for `rbdo check` and the report."""

import math
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rbdo.inputs.discrete import Discrete
from rbdo.inputs.families import Distribution, SciPyDistribution
from rbdo.inputs.field import Field
from rbdo.inputs.fitted import Fitted
from rbdo.inputs.interval import Interval
from rbdo.inputs.samples import Samples
from rbdo.problem.design import Design
from rbdo.results.text import number
from rbdo.simulators.command.command import Command
from rbdo.simulators.model import Model

if TYPE_CHECKING:  # a problem shows itself in these words, so it imports them
    from rbdo import Problem

_DIGITS = 10  # the most that anyone types
_ROUNDING = 1e-14
_MOST_LISTED = 12


def in_words(problem: "Problem") -> dict[str, dict[str, str]]:
    """The problem, section by section."""
    goal = {problem.sense: " against ".join(problem.objectives)}
    goal |= {f"constraint {k}": text for k, text in enumerate(problem.subject_to, 1)}
    traits = ", with derivatives" * problem.has_derivatives + ", stochastic" * problem.stochastic
    models = {"model": _model(problem.simulator) + traits}
    if problem.coarse_call:
        cost = f", at {problem.coarse_cost:g} of the cost"
        models["coarse model"] = _model(problem.coarse_call.model) + cost
    sections = {
        "model": models,
        "parameters": {name: _listed(given) for name, given in problem.parameters.items()},
        "design": {name: _design(variable) for name, variable in problem.design.items()},
        "inputs": {
            name: _input(given) + _modes(problem, name) for name, given in problem.inputs.items()
        },
        "correlation": _pairs(problem.correlation),
        "rank correlation": _pairs(problem.rank_correlation),
        "responses": dict(problem.responses),
        "goal": {key: text for key, text in goal.items() if text},
        "statistics": {f"statistic {k}": text for k, text in enumerate(problem.statistics, 1)},
    }
    return {name: section for name, section in sections.items() if section}


def _model(model: Model) -> str:
    if isinstance(model, Command):
        return f"the command {shlex.join(model.words)}"
    return repr(model).replace(" <lambda>", " without a name")


def _listed(given: Any) -> str:
    """Values that stand alone, and so need no brackets."""
    text = _values(given)
    return text[1:-1] if text.endswith("]") else text


def _values(given: Any) -> str:
    """A formula, a number, a short list, or the range of a long one."""
    if isinstance(given, str):
        return given
    if isinstance(given, Interval):
        return f"anywhere from {_typed(given.lower)} to {_typed(given.upper)}"
    items = np.array(given, dtype=object)
    texts = [item if isinstance(item, str) else _typed(item) for item in items.flat]
    if not items.ndim:
        return texts[0]
    if items.size > _MOST_LISTED and len(set(texts)) == 1:
        return f"{texts[0]} in each of {_count(items.shape)}"
    if items.size <= _MOST_LISTED:
        return f"[{', '.join(_values(row) for row in items)}]"
    if any(isinstance(item, str) for item in items.flat):
        return f"[{texts[0]}, {texts[1]}, ..., {texts[-1]}] ({items.size} in all)"
    ends = (number(end) for end in (items.min(), items.max()))
    return f"{_count(items.shape)} values ({' to '.join(ends)})"


def _typed(value: float) -> str:
    """A number as it was typed. One that was computed has endless digits, and is cut short."""
    text = f"{value:.{_DIGITS}g}"
    return text if math.isclose(float(text), value, rel_tol=_ROUNDING) else number(value)


def _count(shape: tuple[int, ...]) -> str:
    return " by ".join(map(str, shape))


def _design(variable: Design) -> str:
    def shared(values: Any) -> str:
        return _values(values.flat[0] if (values == values.flat[0]).all() else values)

    lower, upper = shared(variable.lower), shared(variable.upper)
    if variable.choices is not None:
        choices = variable.choices
        within = (variable.lower.min() <= choices) & (choices <= variable.upper.max())
        allowed = f"one of {_values(choices[within]).strip('[]')}"
        if np.ptp(variable.lower) or np.ptp(variable.upper):
            allowed += f", from {lower} to {upper}"
    else:
        allowed = {
            (True, True): f"from {lower} to {upper}",
            (True, False): f"at least {lower}",
            (False, True): f"at most {upper}",
            (False, False): "without bounds",
        }[bool(np.isfinite(variable.lower).any()), bool(np.isfinite(variable.upper).any())]
        allowed = "a whole number " * variable.integer + allowed
    each = f"{_count(variable.start.shape)} values, each " * bool(variable.start.ndim)
    return f"{each}{allowed}; starts at {shared(variable.start)}"


def _input(given: Any) -> str:
    if isinstance(given, str):
        return f"computed as {given}"
    if isinstance(given, Interval):
        return _values(given)
    if not isinstance(given, Distribution):
        return f"fixed at {_listed(given)}"
    if isinstance(given, Field):
        return f"{given.describe()}; at each point {_input(given.margin)}"
    each = f"{given.size} values, each " * bool(given.size)
    if isinstance(given, Discrete | Samples):
        return each + given.describe()
    if isinstance(given, SciPyDistribution):
        return each + given.text
    if isinstance(given, Fitted):
        return each + _fitted(given)
    return each + _family(given)


def _modes(problem: "Problem", name: str) -> str:
    if (basis := problem.space.bases.get(name)) is None:
        return ""
    return f"; {basis.shape[1]} modes hold {(basis**2).sum(axis=1).mean():.2%} of its variance"


def _family(given: Distribution) -> str:
    form = next(form for form in given.forms if set(form) == set(given.parameters))
    *first, last = (f"{key} {_values(given.parameters[key])}" for key in form)
    return f"{type(given).__name__} with {', '.join(first)}{' and ' * bool(first)}{last}"


def _fitted(given: Fitted) -> str:
    source = f" in {given.source}" * bool(given.source)
    why = "the stated family" if given.is_stated else f"the best of {len(given.fits)} by AIC"
    rivals = ", ".join(fit.name for fit in given.rivals)
    fit, censored = given.fit, int(given.censored.sum())
    if fit.distribution.parameters:
        family = _family(fit.distribution)
    else:
        shape, location, scale = map(number, fit.law.args)
        if fit.name == "GEV":
            family = f"GEV with location {location}, scale {scale} and xi {number(-fit.shape)}"
        else:
            family = f"{fit.name} with lower bound {location}, scale {scale} and shape {shape}"
    return (
        f"{family}, fitted to {len(given.values):,} values{source}"
        + f", of which {censored:,} censored" * bool(censored)
        + f" ({why}{f'; also plausible: {rivals}' * bool(rivals)})"
        + "; then widened to allow for how few they are" * given.is_uncertain
        + ", with the same unknown parameters in each" * bool(given.shared)
    )


def _pairs(correlation: Mapping[tuple[str, str], Any]) -> dict[str, str]:
    return {
        f"within {one}" if one == other else f"{one} and {other}": _values(rho)
        for (one, other), rho in correlation.items()
    }

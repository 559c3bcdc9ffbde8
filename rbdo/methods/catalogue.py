"""The methods by name."""

from dataclasses import fields
from typing import Any

from rbdo.errors import ProblemError, located, require_choice
from rbdo.methods.adaptive import Adaptive
from rbdo.methods.hdmr import HDMR
from rbdo.methods.method import Method
from rbdo.methods.monte_carlo import MonteCarlo
from rbdo.methods.mpp import FORM, SORM, MPPDecomposition
from rbdo.methods.pdd import PDD
from rbdo.methods.rdd import RDD
from rbdo.problem.problem import Problem
from rbdo.study.study import require_problem

METHODS: dict[str, type[Method]] = {
    "adaptive": Adaptive,
    "pdd": PDD,
    "rdd": RDD,
    "hdmr": HDMR,
    "form": FORM,
    "sorm": SORM,
    "mpp": MPPDecomposition,
    "monte-carlo": MonteCarlo,
}
DEFAULT = "adaptive"


def named(name: str, settings: dict[str, Any]) -> Method:
    """The method of this name, with some settings."""
    require_choice("method", name, METHODS)
    kind = METHODS[name]
    for key in settings:
        require_choice(f"{name} setting", key, (field.name for field in fields(kind)))
    return kind(**settings)


def chosen(method: Method | str | None, problem: Problem, **settings: Any) -> Method:
    """What the `method` argument of a study means. A name takes the problem's settings for it."""
    require_problem(problem)
    for name, given in problem.settings.items():
        with located(f"settings.{name}"):
            named(name, dict(given))
    if method is None or isinstance(method, str):
        name = (method or DEFAULT).lower()
        return named(name, {**problem.settings.get(name, {}), **settings})
    if not isinstance(method, Method):
        raise ProblemError(f"method is {method!r}; give one such as rbdo.PDD(), or its name.")
    return method

"""Responses on a study's last surrogate, at values that the user gives."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import OutOfRuns, ProblemError, suggest
from rbdo.formulas.syntax import canonical
from rbdo.formulas.terms import Term, on_points, substitute, term
from rbdo.problem.design import as_numbers, element_names
from rbdo.problem.formula_model import FormulaModel
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.text import number
from rbdo.simulators.outputs import output_places
from rbdo.study.approximation import Approximation, ModelItself
from rbdo.study.fitted_runs import Exact
from rbdo.study.study import Study
from rbdo.surrogate.surrogate import SURVIVAL, Surrogate

_FAR = 0.25  # of the runs' range; a value further outside it draws a warning
_NO_SURROGATE = (
    "This method ran the model itself for each value, and left no surrogate to predict with. "
    "Call the model, or use Adaptive(), the default method."
)

Given = Mapping[Term, Array]
"""Values of some inputs or design variables: as many of each."""


def at_no_cost(approximation: Approximation) -> Approximation | None:
    """The approximation, unless it is the model itself. Formulas are free, whatever the method."""
    if not isinstance(approximation.surrogate, ModelItself):
        return approximation
    study = approximation.study
    is_free = study.problem.model is None
    return Exact(study, approximation.anchor, approximation.tolerance) if is_free else None


def placed(base: Array, given: Given) -> tuple[Array, dict[Term, Term]]:
    """Copies of a point with the given values, and the added column of each derived input."""
    derived = [part for part in given if part.op != "point"]
    moved = {part: term("point", value=len(base) + k) for k, part in enumerate(derived)}
    count = max(map(len, given.values()), default=1)
    points = np.tile(np.append(base, np.zeros(len(derived))), (count, 1))
    for part, values in given.items():
        points[:, moved.get(part, part).value] = values
    return points, moved


def values_at(at: Approximation, terms: Sequence[Term], base: Array, given: Given) -> Array:
    """Some terms (rows) on the surrogate, at the point `base` but for the given values."""
    points, moved = placed(base, given)
    if not moved:
        return at.responses(terms)(points)

    def of(parts: Sequence[Term], outputs: Mapping[int, Array]) -> Array:
        return np.array([on_points(substitute(part, moved), points, outputs) for part in parts])

    columns = sorted({column for part in terms for column in part.columns("output")})
    if isinstance(at.surrogate, Surrogate):
        x = of(at.study.arguments.terms, {}).T
        at.surrogate.prepare(columns)
        bands = at.surrogate.bands(x, columns, np.zeros(1), are_runs=True)
        return of(terms, {column: rows[0] for column, rows in bands.items()})
    if at.study.problem.model is None and at.is_exact:
        return of(terms, dict(enumerate(of(_roots(at.study), {}))))
    raise ProblemError(
        "This method's surrogate takes no input that is computed from others. Give those others, "
        "or use Adaptive(), the default method."
    )


def _roots(study: Study) -> list[Term]:
    """The terms that a run is made of: the model's arguments or, with no model, its outputs."""
    model = study.problem.simulator
    return model.outputs if isinstance(model, FormulaModel) else study.arguments.terms


def predict(
    approximation: Approximation, inputs: InputsAtDesign, columns: Mapping[str, Any]
) -> dict[str, Array]:
    """Each response, with the points along its first axis if there are several."""
    if (at := at_no_cost(approximation)) is None:
        raise ProblemError(_NO_SURROGATE)
    study = at.study
    given, shape = _given(study, columns)
    spelt = {
        canonical(n): n for n in (*output_places(study.evaluator.layout), *study.problem.responses)
    }
    gaps = study.evaluator.used.gaps
    responses = {spelt[name]: terms for name, terms in study.responses.items() if name not in gaps}
    terms = [part for array in responses.values() for part in array.flat]
    try:
        with study.no_more_runs():
            values = values_at(at, terms, inputs.centre, given)
    except OutOfRuns:
        raise ProblemError(
            "This method followed only the limit state, and left no surrogate of the responses. "
            "Use Adaptive(), the default method."
        ) from None
    if isinstance(at.surrogate, Surrogate) and at.surrogate.has_failures:
        survival = values_at(at, [term("output", value=SURVIVAL)], inputs.centre, given)
        values = np.where(survival < 0, np.nan, values)
    if not at.is_exact:
        _warn_if_far(study, given)
    parts = np.split(values, np.cumsum([array.size for array in responses.values()])[:-1])
    return {
        name: part.T.reshape((*shape, *array.shape))[()]
        for (name, array), part in zip(responses.items(), parts, strict=True)
    }


def _accepted(study: Study) -> dict[str, Array]:
    """The terms of each name that the responses depend on."""
    space, terms = study.space, study.space.names()
    roots = [*_roots(study), *(t for array in study.responses.values() for t in array.flat)]
    read = {step for root in roots for step in root.steps if step.op != "constant"}
    names = {name: terms[canonical(name)] for name in (*space.inputs, *space.design.places)}
    for name in space.bases:
        names[f"{name}.mode"] = space.terms_at(space.places[name])
        if study.problem.model is not None:  # a surrogate knows a field by its modes
            del names[name]
    return {name: array for name, array in names.items() if not read.isdisjoint(array.flat)}


def _given(study: Study, columns: Mapping[str, Any]) -> tuple[Given, tuple[int, ...]]:
    """The values of each term, flattened, and the shape that they broadcast to."""
    whole = _accepted(study)
    elements = {
        label: np.array(part, dtype=object)
        for name, array in whole.items()
        for label, part in zip(element_names(name, array.shape), array.flat, strict=True)
    }
    found: dict[Term, Array] = {}
    for name, given in columns.items():
        if (terms := whole.get(name, elements.get(name))) is None:
            raise ProblemError(_refusal(study, name, [*whole]))
        values = _with_shape(name, as_numbers(name, given), terms.shape)
        for index in np.ndindex(terms.shape):
            part, own = terms.item(index), values[(..., *index)]
            if part.op != "constant":
                found[part] = own
            elif not np.allclose(own, part.value, atol=0):
                raise ProblemError(
                    f"{name}{list(index) or ''} was {number(part.value)} in every run, so the "
                    "surrogate knows no other value. Give that one."
                )
    try:
        shape = np.broadcast_shapes(*(values.shape for values in found.values()))
    except ValueError:
        raise ProblemError(
            f"{', '.join(columns)} hold different numbers of points. Give as many of each, or one."
        ) from None
    return {part: np.broadcast_to(v, shape).ravel() for part, v in found.items()}, shape


def _with_shape(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """The values of an array go along the last axes."""
    if not np.isfinite(values).all():
        raise ProblemError(f"{name} must be finite.")
    try:
        return np.broadcast_to(values, (*values.shape[: max(values.ndim - len(shape), 0)], *shape))
    except ValueError:
        raise ProblemError(
            f"{name} has the shape {shape}, but was given {values.shape}. Give one row per point."
        ) from None


def _refusal(study: Study, name: str, accepted: list[str]) -> str:
    space, owner = study.space, name.partition("[")[0]
    if owner in space.bases and f"{owner}.mode" in accepted:
        return (
            f"{owner} is a field, which the surrogate knows by its {space.bases[owner].shape[1]} "
            f"modes, as table() lists them. Give those, as in predict(**{{'{owner}.mode': modes}})."
        )
    if owner in accepted:
        return f"{owner} has no element {name!r}. They count from 0."
    if owner in space.constants:
        return f"{owner} was the same in every run, so the surrogate cannot vary it. Leave it out."
    return f"The model does not take {name!r}. {suggest(name, accepted)}"


def far_arguments(study: Study, given: Given) -> Iterator[tuple[str, float, float]]:
    """Each one that is given a value well outside the runs, with its range in them."""
    x, arguments = study.training().x, study.arguments
    for part, label, low, high in zip(
        arguments.terms, arguments.labels, x.min(axis=0), x.max(axis=0), strict=True
    ):
        room = _FAR * (high - low)
        if part in given and ((given[part] < low - room) | (given[part] > high + room)).any():
            yield label, low, high


def _warn_if_far(study: Study, given: Given) -> None:
    for label, low, high in far_arguments(study, given):
        warnings.warn(
            f"The runs have {label} from {number(low)} to {number(high)} only. A prediction "
            "far outside may be far off.",
            stacklevel=5,  # the caller of a result's predict
        )
        return

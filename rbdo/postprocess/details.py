"""Gather a report's details from the approximations that a study leaves behind."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, OutOfRuns, ProblemError
from rbdo.estimators.points import quasi_normal
from rbdo.formulas.terms import Term, statistics_of
from rbdo.formulas.wording import response_and_limit, worded
from rbdo.postprocess.design_point import only_index
from rbdo.postprocess.explorer import Explorer
from rbdo.postprocess.forecast import at_no_cost
from rbdo.postprocess.means import at_means, has_medians
from rbdo.postprocess.modes import Asked, Modes
from rbdo.postprocess.plane import plane
from rbdo.problem.design import plain
from rbdo.problem.inputs_at_design import Slopes
from rbdo.problem.space import Space
from rbdo.results.details import (
    Comparison,
    Details,
    Histogram,
    Nominal,
    Plane,
    Sensitivity,
    VarianceShares,
)
from rbdo.results.parts import SobolIndices
from rbdo.study.summary import Summary

MOST_PANELS = 6
_MOST_HISTOGRAMS = 12
_MOST_PLANES = 2
_ROUNDING = 1e-10  # of a response's limit
_FEW_INPUTS = 30  # with more, a report takes smaller samples and fewer Sobol indices
_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


def _where_possible(function: Callable[[_Item], _Found], items: Iterable[_Item]) -> list[_Found]:
    found = []
    for item in items:
        with suppress(OutOfRuns, ProblemError, ModelError):
            found.append(function(item))
    return found


def gather(
    final: Explorer,
    first: Explorer | None,
    summary: Summary,
    formulas: Mapping[str, Term],
    comparisons: Mapping[Term, Array],
    modes: Modes,
    asked: Sequence[Asked],
    marks: Sequence[tuple[Term, float]] = (),
) -> Details:
    """The details about some `formulas`, the most important first. `marks` are more limits.

    `comparisons` hold the true and the predicted operand (2, n) of some statistics.
    """
    study, approximation = final.approximation.study, final.approximation
    labels, statistics = study.labels, statistics_of(list(formulas.values()))
    has_few = final.inputs.count <= _FEW_INPUTS
    u = quasi_normal(32_768 if has_few else 8192, final.inputs.count, study.same_rng())

    def sampled(at: Explorer, response: Term) -> Array:
        readers = [s for s in statistics if response in s.args[0].steps]
        return at.approximation.surface(response)(at.inputs_of(readers).points(u))

    def histogram(response: Term) -> Histogram:
        last, start = sampled(final, response), sampled(first, response) if first else None
        return _histogram(worded(response, labels), limits[response], start, last)

    def in_its_case(formula: Term) -> Summary:
        return replace(summary, inputs=final.inputs_of(statistics_of([formula])))

    def shares(response: Term) -> VarianceShares:
        return _shares(worded(response, labels), final.sobol_of(response), study.space)

    def comparison(statistic: Term) -> Comparison:
        operand = approximation.operand(statistic)
        values = np.array(comparisons[statistic])
        name, scatter = worded(statistic.args[0], labels), float(np.nanstd(sampled(final, operand)))
        if operand.op in ("below", "not_above"):
            response, limit, sign = response_and_limit(operand)
            name, values = worded(response, labels), limit + sign * values
        elif statistic.op == "beta":
            name = f"margin of {name}"
        return Comparison(name, values[0].tolist(), values[1].tolist(), scatter)

    def nominal(response: Term) -> Nominal:
        inputs = final.inputs_of([s for s in statistics if response in s.args[0].steps])
        value = at_means(at_no_cost(approximation) or approximation, [response], [inputs]).item()
        own = sorted(set(limits[response]))
        is_zero = abs(value) < _ROUNDING * np.abs(own).max(initial=0)
        return Nominal(worded(response, labels), 0.0 if is_zero else value, own)

    def means(statistics: Sequence[Term]) -> dict[str, Any]:
        return {name: plain(own) for name, own in final.means(final.inputs_of(statistics)).items()}

    indices = {name: index for name, f in formulas.items() if (index := only_index(f))}
    tables = {int(study.space.places[name][0]): name for name in study.space.tables}
    own_cases = indices if study.space.intervals else {}
    with study.no_more_runs():
        breakdowns = modes.breakdowns(asked)
        limits = _responses(final, statistics, modes)
        for response, limit in marks:
            limits.setdefault(response, []).append(limit)
        known: dict[Term, Slopes] = {}
        random = [(name, formula) for name, formula in formulas.items() if statistics_of([formula])]
        compared = _where_possible(comparison, [s for s in statistics if s in comparisons][:12])
        shiftable = any(name not in study.space.derived for name in study.space.random)
        return Details(
            inputs=[tables.get(k, name) for k, name in enumerate(final.inputs.margins.names)],
            histograms=_where_possible(histogram, list(limits)[:_MOST_HISTOGRAMS]),
            sensitivities=_where_possible(
                lambda item: sensitivity(in_its_case(item[1]), item[0], item[1], known),
                random[: MOST_PANELS * shiftable],
            ),
            shares=_where_possible(shares, list(limits)[: 4 if has_few else 2]),
            comparisons=list({found.quantity: found for found in compared}.values())[:MOST_PANELS],
            left_out=max(len(limits) - _MOST_HISTOGRAMS, 0),
            planes=_planes(final, formulas),
            breakdowns=breakdowns,
            nominals=_where_possible(nominal, list(limits)[:_MOST_HISTOGRAMS]),
            has_medians=has_medians(study.space),
            means={"": means([])} | {name: means([index]) for name, index in own_cases.items()},
            indices={n: summary.value(s) for n, s in indices.items() if formulas[n] is not s},
        )


def _shares(name: str, found: SobolIndices, space: Space) -> VarianceShares:
    """The normals that pick a table's row mean nothing one by one, so the first stands for all."""
    first, total = dict(found.first), dict(found.total)
    for table in space.tables:
        own = [space.labels[column] for column in space.places[table]]
        within = sum(share for pair, share in found.second.items() if set(pair) <= set(own))
        alone = sum(first[label] for label in own) + within
        whole = min(sum(total[label] for label in own) - within, 1.0)
        first |= dict.fromkeys(own, np.nan) | {own[0]: alone}
        total |= dict.fromkeys(own, np.nan) | {own[0]: max(whole, alone)}
    return VarianceShares(name, [*first.values()], [*total.values()])


def _planes(final: Explorer, formulas: Mapping[str, Term]) -> list[Plane]:
    """Those of the first few events."""
    events: dict[Term, str] = {}
    for name, formula in formulas.items():
        if index := only_index(formula):
            events.setdefault(index, name)
    at = at_no_cost(final.approximation)

    def drawn(index: Term) -> Plane | None:
        point = final.design_point(index)
        return plane(at, events[index], index, point) if at and point else None

    return [found for found in _where_possible(drawn, [*events][:_MOST_PLANES]) if found]


def _responses(at: Explorer, statistics: Sequence[Term], modes: Modes) -> dict[Term, list[float]]:
    """What the statistics are of, with the limits on each. Each system's weakest part comes first."""

    def distance(part: Term) -> float:
        u = quasi_normal(64, at.inputs.count, at.approximation.study.same_rng())
        values = at.approximation.surface(part)(at.inputs.points(u))
        return float(abs(np.nanmean(values)) / (np.nanstd(values) + 1e-300))

    ranked: list[tuple[int, Term, list[float]]] = []
    for statistic in statistics:
        parts = statistic.args[0].parts("below", "not_above")
        if not parts:
            ranked.append((0, statistic.args[0], []))
        elif len(parts) > 1:
            with suppress(OutOfRuns):
                parts = modes.leading(statistic)[:_MOST_HISTOGRAMS] + sorted(parts, key=distance)
        for rank, part in enumerate(parts):
            response, limit, _ = response_and_limit(part)
            ranked.append((rank, response, [limit]))
    found: dict[Term, list[float]] = {}
    for _, response, limits in sorted(ranked, key=lambda item: item[0]):
        found.setdefault(response, []).extend(limits)
    return found


def _histogram(name: str, limits: list[float], first: Array | None, final: Array) -> Histogram:
    ends = [
        np.nanquantile(values, [0.0005, 0.9995]) for values in (first, final) if values is not None
    ]
    low, high = np.min(ends), np.max(ends)
    span = (high - low) or abs(high) or 1.0
    near = [limit for limit in limits if low - 2 * span < limit < high + 2 * span]
    edges = np.linspace(
        min([low, *near]) - span / 30,
        max([high, *near]) + span / 30,
        81 if first is not None else 51,
    )

    def density(values: Array) -> list[float]:
        return (np.histogram(values, edges)[0] / len(values) / (edges[1] - edges[0])).tolist()

    return Histogram(
        name,
        sorted(set(limits)),
        edges.tolist(),
        None if first is None else density(first),
        density(final),
    )


def sensitivity(
    summary: Summary, name: str, formula: Term, known: dict[Term, Slopes]
) -> Sensitivity:
    inputs = summary.inputs
    slopes = summary.slopes(formula, np.ones(inputs.space.width, dtype=bool), known)
    spread, space = inputs.margins.spread.copy(), inputs.space
    for derived in space.derived.keys() & space.places.keys():
        spread[space.places[derived]] = np.nan  # these columns are ranks, with no mean to shift
    by_mean, by_std = (inputs.by_moments(slopes) * spread).tolist()
    return Sensitivity(name, summary.value(formula), formula.op == "chance", by_mean, by_std)

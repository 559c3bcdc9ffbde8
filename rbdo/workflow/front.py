"""Trace a front: one search for each of its points, all in one session and so on the same runs.

The two ends are found roughly first, since they give the objectives their scales.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.optimization.compromise import Ranges, alone
from rbdo.optimization.screened_designs import ScreenedDesigns
from rbdo.postprocess.provenance import spent
from rbdo.postprocess.run_table import run_table
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.outcome import Outcome, Result, Sweep
from rbdo.strategies.search_state import SearchSettings
from rbdo.workflow.drafts import UNFINISHED
from rbdo.workflow.optimizing import Task
from rbdo.workflow.session import Session

Search = Callable[[InputsAtDesign, Task, Callable[[Result], Outcome]], Result]

_COUNTS = "runs", "derivative_runs", "coarse_runs", "rounds"
_COARSER = 10  # than a solve's least gain
_RESOLVED = 0.25  # of the tolerance, which is the narrowest interval
_RELUCTANCE = 3.0  # on the least gain after each check, since a move would waste that check
_ROUGHLY = 0.2  # times the tolerance: the least gain while an end only gives the scales
_SAME = 0.005  # of the ranges: points that differ by less are one
_ROUGH_END = "This end of the front was found only roughly, and is unchecked."
_NO_CONFLICT = "The objectives do not conflict, so one design is the best in both."
_GAPS = "The other positions gave no new design that is not dominated, so the front has gaps."


@dataclass(frozen=True, eq=False)
class _Point:
    """`values` are its objectives as they are minimised."""

    result: Result
    design: Array
    values: Array

    def covers(self, other: "_Point", spans: Array) -> bool:
        """Whether it makes another needless: it is as well confirmed, and as good or the same."""
        is_sound = self.result.status in ("optimal", other.result.status)
        gaps = (self.values - other.values) / spans
        return (
            self is not other and is_sound and bool((gaps <= 0).all() or (abs(gaps) < _SAME).all())
        )


def _along_a_front(usual: SearchSettings) -> SearchSettings:
    """A point need lie on the front no more exactly than its intervals can show.

    It starts between two that do, so a step that the trust region cuts short hides little more.
    """
    gain = min(_COARSER * usual.least_gain, usual.most_given_up / 2)
    return replace(
        usual,
        least_gain=gain,
        least_resolved_gain=_RESOLVED,
        back_off_cost=max(usual.back_off_cost, 2 * gain),
        takes_first_step=True,
        held_back=1.0,
        growth_per_check=max(usual.growth_per_check, _RELUCTANCE),
    )


def _unchecked(usual: SearchSettings) -> SearchSettings:
    return replace(
        usual,
        least_gain=_ROUGHLY,
        least_resolved_gain=_RESOLVED,
        most_given_up=2 * _ROUGHLY,
        most_checks=0,
    )


class Front:
    def __init__(self, session: Session, scope: str, search: Search) -> None:
        self._session, self._study, self._scope, self._search = (
            session,
            session.study,
            scope,
            search,
        )
        self._points: dict[float, _Point] = {}
        self._counted = dict.fromkeys(_COUNTS, 0)

    def traced(self, count: int) -> Sweep:
        for position, start, task in self._searches(count):
            if not self._goes_on(position, start, task):
                return self._sweep(self._points, count, is_whole=False)
        kept, spans = dict(self._points), self._ranges.spans
        for position in sorted(kept, key=lambda at: -min(at, 1 - at)):  # the ends stay longest
            if any(other.covers(kept[position], spans) for other in kept.values()):
                del kept[position]
        return self._sweep(kept, count, is_whole=True)

    def _searches(self, count: int) -> Iterator[tuple[float, Array, Task]]:
        """Each one's position, start and task. They rest on the points that are found meanwhile."""
        points, start = self._points, self._study.first.design
        tasks = [
            Task(self._scope, partial(alone, which=end), _unchecked, bool(end)) for end in (0, 1)
        ]
        yield 0, start, tasks[0]
        yield 1, self._best_passed(points[0], 1), tasks[1]
        for end in (1, 0):
            if not self._do_conflict:  # a rough search may have rested on a plateau
                yield end, start, replace(tasks[end], settings=lambda usual: usual)
        for end in (1, 0):
            yield self._placed(end, points[end].design)
        if not self._do_conflict:
            return
        for last, position in pairwise(np.linspace(0, 1, count)[:-1].tolist()):
            share = (position - last) / (1 - last)
            yield self._placed(
                position, (1 - share) * points[last].design + share * points[1].design
            )
        # A local search may have ended behind another point, and then starts again from that.
        for position, point in list(points.items()):
            spans = self._ranges.spans
            ahead = (
                o for o in points.values() if o.covers(point, spans) and not point.covers(o, spans)
            )
            if better := next(ahead, None):
                yield self._placed(position, better.design)

    @property
    def _do_conflict(self) -> bool:
        gaps = (self._points[1].values - self._points[0].values) * [1, -1]
        return bool((gaps > _SAME * self._ranges.spans).all())

    def _best_passed(self, point: _Point, which: int) -> Array:
        """Of the designs on the way to the latest point, the best in one objective."""
        assert self._session.ended is not None
        local, design = self._session.ended.local, self._study.space.design
        if not (approximation := local.prediction.approximation).is_learnt:
            return self._study.first.design
        passed = [design.flat(one.design) for one in point.result.history]
        options = ScreenedDesigns(alone(local.goal, which), approximation).options(passed, False)
        return min(
            options, key=lambda one: (one.values[1:].max(initial=0) > 0, one.values[0])
        ).design

    @property
    def _ranges(self) -> Ranges:
        return Ranges.between(self._points[0].values, self._points[1].values)

    def _placed(self, position: float, start: Array) -> tuple[float, Array, Task]:
        goal = partial(self._ranges.goal_at, position)
        return position, start, Task(self._scope, goal, _along_a_front, has_runs_near=True)

    def _goes_on(self, position: float, start: Array, task: Task) -> bool:
        """Search for one point. Returns whether others can follow."""
        study = self._study
        if self._points and study.remaining < 1 and not study.is_offline:
            return False
        study.say(f"The front at position {position:.3g}")
        try:
            inputs = study.inputs_at(study.space.design.allowed(start))
        except ProblemError:  # between two valid designs
            inputs = study.inputs_at(self._points[0].design)
        try:
            found = self._search(inputs, task, partial(self._draft, position))
        except KeyboardInterrupt:
            if not self._points:
                raise
            return False
        if task.settings is _unchecked and found.status == "unconfirmed":
            found = replace(found, status="stopped", message=_ROUGH_END)
        ended, earlier = self._session.ended, self._points.get(position)
        assert ended is not None
        goal = replace(ended.local.goal, sign=1.0 if study.problem.maximize is None else -1.0)
        values = np.array([ended.summary.value(goal.minimised(one)) for one in goal.objectives])
        own = self._with_own_counts(found, earlier)
        self._points[position] = _Point(own, ended.local.inputs.design, values)
        self._counted = {name: getattr(found, name) for name in _COUNTS}
        is_first_infeasible = found.status == "infeasible" and len(self._points) == 1
        return (ended.is_final or found.status == "optimal") and not (
            is_first_infeasible or self._session.interrupted
        )

    def _with_own_counts(self, found: Result, earlier: _Point | None) -> Result:
        """A search counts all the study's runs. Its point counts those that were made for it."""
        own: dict[str, Any] = {
            name: getattr(found, name) - before + (getattr(earlier.result, name) if earlier else 0)
            for name, before in self._counted.items()
        }
        return replace(found, **own)

    def _draft(self, position: float, latest: Result) -> Sweep:
        own = _Point(self._with_own_counts(latest, None), np.empty(0), np.empty(0))
        found = self._sweep({**self._points, position: own}, 0, is_whole=False)
        return replace(found, message=f"{found.message} {UNFINISHED}")

    def _sweep(self, points: Mapping[float, _Point], wanted: int, is_whole: bool) -> Sweep:
        study, positions = self._study, sorted(map(float, points))
        results = [points[position].result for position in positions]
        found = Sweep.of("position", positions, results)
        status, more = found.status, ""
        if results[0].status == "infeasible" and len(results) == 1:
            status, more = "infeasible", results[0].message
        elif not is_whole:
            status = "stopped"
            more = "The front is not complete." + f" {self._cause()}" * bool(wanted)
        elif len(results) < wanted:
            more = _NO_CONFLICT if len(results) == 1 else _GAPS
        return replace(
            found,
            status=status,
            message=f"{found.message} {more}".strip(),
            objectives=list(study.problem.objectives),
            about=replace(found.about, seconds=time.perf_counter() - study.started),
            _table=run_table(study),
            **spent(study),
        )

    def _cause(self) -> str:
        if self._study.remaining < 1:
            each = self._study.evaluator.runs // max(len(self._points), 1)
            return (
                "It ran out of runs. Raise max_runs, which is for all points together, and resume. "
                f"A point has taken about {each:,} so far."
            )
        return "It was stopped." + " --resume goes on from here." * bool(
            self._study.evaluator.store
        )

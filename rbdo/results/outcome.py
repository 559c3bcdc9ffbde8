"""What `analyze` and `solve` return."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import rbdo
from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, suggest
from rbdo.results.details import Breakdown, Details
from rbdo.results.fits import DataFit
from rbdo.results.leftovers import remove_leftovers
from rbdo.results.parts import (
    ConstraintResult,
    Curve,
    Estimate,
    FailedRun,
    Iteration,
    Optimum,
    Provenance,
    SobolIndices,
)
from rbdo.results.picture import Picture
from rbdo.results.prices import price
from rbdo.results.runs import RUNS_FILE, Columns, digest_of, merged, read_runs
from rbdo.results.stored import decode, encode, write_whole
from rbdo.results.text import aligned, in_case, likeliest_way, named, number, rounded, with_error

FORMAT = 1
_MOST_PRICES = 6  # that a printed result names


class Explorer(Protocol):
    def sobol(self, text: str) -> SobolIndices: ...

    def curve(self, text: str, at: Sequence[float] | Array) -> Curve: ...

    def predict(self, columns: Mapping[str, Any]) -> dict[str, Array]: ...


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Outcome:
    """`runs` counts the model's runs, checks included.

    `derivative_runs` of them gave the model's derivatives too. `reused_runs` were taken from a
    store or an earlier study, and not made again. `fits` has one entry for each measured input.
    `rounds` is how often the study waited for runs. Of the `failed_runs`, `lost_runs` were replaced.
    `coarse_runs` are those of a coarse model, which `runs` leaves out.
    """

    status: str
    message: str
    design: dict[str, Any]
    runs: int
    reused_runs: int
    warnings: list[str]
    failed_runs: list[FailedRun]
    about: Provenance
    pictures: list[Picture]
    derivative_runs: int = 0
    fits: list[DataFit] = field(default_factory=list)
    rounds: int = 0
    lost_runs: int = 0
    coarse_runs: int = 0
    _table: Callable[[], Columns] = field(default_factory=lambda: partial(read_runs, None, None))
    _explorer: Explorer | None = None
    _details: Callable[[], Details] = Details
    _breakdowns: Callable[[], list[Breakdown]] | None = None

    @cached_property
    def details(self) -> Details:
        """What the report shows beyond the answer. It is worked out when first needed."""
        return self._details()

    def _ways_to_fail(self) -> list[Breakdown]:
        """Those in `details`, without the wait for all else that is."""
        return self._breakdowns() if self._breakdowns else self.details.breakdowns

    def table(self) -> Columns:
        """Every run that was kept, as a dict of columns that `known=` and pandas take.

        The columns are the model's arguments and outputs, an array's as "x[0]". The outputs of a
        failed run are NaN.
        """
        return {name: column.copy() for name, column in self._table().items()}

    def _table_if_any(self) -> Columns:
        with suppress(ProblemError):
            return self._table()
        return {}

    def figures(self) -> dict[str, Any]:
        """The report's Matplotlib figures, by name."""
        return rbdo.reports.all_figures(self)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The report's tables, each as a list of rows such as pandas.DataFrame takes."""
        found = rbdo.reports.all_tables(self).items()
        return {
            name: [dict(zip(head, row, strict=True)) for row in rows]
            for name, (head, *rows) in found
        }

    def _repr_html_(self) -> str:
        return rbdo.reports.notebook_outcome(self)

    def sobol(self, response: str) -> SobolIndices:
        """The Sobol indices of a response at this design, from the surrogate.

        They are shares of its variance: `first` and `total` by input, and `second` by pair.
        """
        return self._live().sobol(response)

    def curve(self, response: str, at: Sequence[float] | Array) -> Curve:
        """The `probability` that a response is at most each value in `at`, from the surrogate.

        It also has that probability's `error`, `density` and `gradient`.
        """
        return self._live().curve(response, at)

    def predict(self, /, **columns: Any) -> dict[str, Array]:
        """The responses by the final surrogate, at no run. The model has not checked them.

        Name the model's arguments, each with one value or with one per point. An array takes a row
        per point. Those that are left out stay at their means, at this design.
        """
        return self._live().predict(columns)

    def _live(self) -> Explorer:
        if self._explorer is None:
            raise ProblemError("A saved result has no surrogate to ask. Analyze the problem again.")
        return self._explorer

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.to_json(), self._table_if_any())

    def to_json(self) -> str:
        """The text of `result.json`."""
        data = {"format": FORMAT, "kind": type(self).__name__.lower(), **encode(self)}
        data["details"] = encode(self.details)
        data["runs_digest"] = digest_of(table) if (table := self._table_if_any()) else None
        return json.dumps(data, allow_nan=False) + "\n"

    def save(self, folder: str | Path) -> Path:
        """Write `result.json`, the tables as CSV and `report.html`. Returns the report's path."""
        file, text = Path(folder) / "result.json", self.to_json()
        with suppress(OSError):
            if file.read_bytes() != text.encode():
                remove_leftovers(Path(folder))
        write_whole(file, text)
        self._save_points(Path(folder))  # first, since the report links only to pages that exist
        return rbdo.reports.write(self, Path(folder))

    def _save_points(self, folder: Path) -> None:
        """Only a sweep has any."""

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        head = f"{self.about.title or 'Problem'}: {self.status}. {self.message}"
        spent = f"{self.runs:,} run{'s' * (self.runs != 1)} of the model"
        spent = spent if self.about.has_model else "Only formulas, so no run of a model"
        spent += f", {self.about.seconds:.1f} s, {self.about.method}"
        spent += f"; {self.derivative_runs:,} with derivatives" * bool(self.derivative_runs)
        spent += f"; {self.reused_runs:,} stored runs reused" * bool(
            self.reused_runs and self.about.has_model
        )
        spent += f"; {self.coarse_runs:,} runs of the coarse model" * bool(self.coarse_runs)
        spent += f"; {self.lost_runs} runs were lost, and replaced" * bool(self.lost_runs)
        if counted := len(self.failed_runs) - self.lost_runs:
            spent += f"; {counted} runs failed, and count as failures"
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        ways = [
            f"  In {'the ' * (one.formula == 'objective')}{one.formula}, {likeliest_way(one)}."
            for one in self._ways_to_fail()
        ]
        return "\n".join([head, *self._lines(), *ways, *warnings, spent])


SomeOutcome = TypeVar("SomeOutcome", bound=Outcome)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Analysis(Outcome, Mapping[str, Estimate]):
    """What `analyze` returns. It maps each formula, as written, to its estimate.

    An estimate has a `value`, and an `error` that is half its 95 % interval. It is `trusted` if the
    model itself confirmed that. Its `gradient` is by each design variable, and by "x.mean" and
    "x.std" of each input. A probability also has, by input, its `design_point`, the likeliest
    failing point, its `partial_factors`, and `importance` shares that sum to 1. With several
    conditions, its `modes` give the probability of each alone. With an `Interval`, `value` is the
    greatest, in the `worst_case`, and `least` the least.

    Attributes
    ----------
    status
        "trusted" if all estimates are, "unchecked" for a method that makes no check, and else
        "unconfirmed".
    design
        The design that was analysed.
    message, warnings
        The verdict in words, and what may be wrong with it.
    runs, rounds
        The model's runs, checks included, and how often the study waited for runs.
    derivative_runs, reused_runs
        The runs that gave derivatives too, and those that were taken from a store.
    failed_runs, lost_runs
        The `point` and the `reason` of each, and how many of them were lost and replaced.
    coarse_runs
        The runs of the coarse model, which `runs` leaves out.
    fits, about
        The families that fit each measured input; the statement, method, seed and versions.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load: {"stress": load / 3}, inputs={"load": rbdo.Normal(mean=100, std=10)}
    ... )
    >>> found = rbdo.analyze(problem, ["mean(stress)", "std(stress)"])
    >>> found.status, round(found["mean(stress)"].gradient["load.mean"], 2)
    ('trusted', 0.33)
    >>> round(found.predict(load=120)["stress"].item())
    40
    """

    estimates: dict[str, Estimate]

    def __getitem__(self, formula: str) -> Estimate:
        if formula not in self.estimates:
            raise KeyError(
                f"{formula!r} was not asked for. {suggest(str(formula), self.estimates)}"
            )
        return self.estimates[formula]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def _lines(self) -> list[str]:
        rows = [
            [
                formula,
                with_error(e.value, e.error),
                ("trusted" if e.trusted else "not confirmed")
                + in_case(e.worst_case)
                + f"; at least {number(e.least)}" * (e.least is not None),
            ]
            for formula, e in self.items()
        ]
        return [aligned(rows)]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Outcome):
    """What `solve` returns: a design, and what the model itself says of it.

    Attributes
    ----------
    status
        "optimal" if the design has settled and the model confirms it. Else "unconfirmed",
        "infeasible" or "stopped".
    design
        The value of each design variable, by name.
    objective, objective_error
        Its value, and half its 95 % interval.
    objectives, objective_errors
        The same for both objectives, at a point of a front. `objective` is then the first.
    other_optima
        Those that a global search met, the best first. Each has a `design`, an `objective` and a
        `status`, which is "estimated" if the model has not checked it.
    worst_case
        The value of each `Interval` at which the objective is worst. Each constraint has its own.
    statistics
        The means and standard deviations in the objective.
    constraints
        Each has its `formula`, `value`, `limit`, 95 % `interval` and whether it is `active`; a
        `verdict`, which is "confirmed", "violated" or "unsettled"; and a `multiplier`, the
        objective's change per unit of the limit. A probability also has its `design_point` and
        `importance`, its `partial_factors` and, with several conditions, its `modes`.
        `tables()["constraints"]` adds the `price` of tightening each.
    modes, design_point, importance, partial_factors
        As a constraint has them, for an objective that is a probability, such as a yield.
    history
        The design, objective and constraints at each iteration, unchecked.
    check_runs
        The runs that went into the final check.
    message, warnings
        The verdict in words, and what may be wrong with it.
    runs, rounds
        The model's runs, checks included, and how often the study waited for runs.
    derivative_runs, reused_runs
        The runs that gave derivatives too, and those that were taken from a store.
    failed_runs, lost_runs
        The `point` and the `reason` of each, and how many of them were lost and replaced.
    coarse_runs
        The runs of the coarse model, which `runs` leaves out.
    fits, about
        The families that fit each measured input; the statement, method, seed and versions.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(5, lower=1, upper=10)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     minimize="area",
    ...     subject_to=["probability(stress > 40) <= 0.001"],
    ... )
    >>> (risk,) = rbdo.solve(problem).constraints
    >>> risk.verdict, risk.active, round(risk.design_point["load"])
    ('confirmed', True, 131)
    """

    objective: float
    objective_error: float | None
    constraints: list[ConstraintResult]
    history: list[Iteration]
    check_runs: int
    statistics: dict[str, float]
    objectives: list[float] = field(default_factory=list)
    objective_errors: list[float | None] = field(default_factory=list)
    other_optima: list[Optimum] = field(default_factory=list)
    worst_case: dict[str, float] = field(default_factory=dict)
    modes: Mapping[str, float] = field(default_factory=dict)
    design_point: Mapping[str, Any] = field(default_factory=dict)
    importance: Mapping[str, Any] = field(default_factory=dict)
    partial_factors: Mapping[str, Any] = field(default_factory=dict)

    def _lines(self) -> list[str]:
        both = enumerate(zip(self.objectives, self.objective_errors, strict=True), 1)
        rows = [[f"objective {k}", with_error(*pair)] for k, pair in both]
        rows = rows or [
            [
                "objective",
                with_error(self.objective, self.objective_error) + in_case(self.worst_case),
            ]
        ]
        rows += [[name, number(value)] for name, value in self.design.items()]
        limits = [
            [
                c.formula,
                with_error(c.value, c.error),
                c.verdict + ", active" * c.active + in_case(c.worst_case),
            ]
            for c in self.constraints
        ]
        others = [
            f"  Another optimum: {number(one.objective)} ({one.status}), at {named(one.design)}"
            for one in self.other_optima
        ]
        return [aligned(rows), *([aligned(limits)] if limits else []), *self._prices(), *others]

    def _prices(self) -> list[str]:
        priced = [(c.formula, found) for c in self.constraints if (found := price(c))]
        priced.sort(key=lambda item: -abs(item[1].change))
        return [
            f"  In {formula}, {found.in_words(self.objective)}."
            for formula, found in priced[:_MOST_PRICES]
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Outcome):
    """What `sweep` and `front` return: one `Result` for each point of a trade-off.

    Attributes
    ----------
    parameter, values
        The parameter's name, and the values that were solved for. Of a front they are "position",
        which goes from 0 at the best of the first objective to 1 at the best of the second.
    objectives
        A front's two formulas. Each of its points has their values as its own `objectives`.
    points
        The `Result` of each value.
    status
        "optimal" if all points are, "stopped" if some were not reached, and else "unconfirmed".
    message, warnings
        The verdict in words, and what may be wrong with it.
    runs, rounds
        The model's runs, checks included, and how often the study waited for runs.
    derivative_runs
        The runs that gave derivatives too.
    reused_runs
        Always 0. Each point counts those that it took from a store or from the points before it.
    failed_runs, lost_runs
        The `point` and the `reason` of each, and how many of them were lost and replaced.
    coarse_runs
        The runs of the coarse model, which `runs` leaves out.
    fits, about
        The families that fit each measured input; the statement, method, seed and versions.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     design={"capacity": rbdo.Design(150, lower=100, upper=200)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ...     responses={"reserve": "capacity - load"},
    ...     parameters={"k": 3},
    ...     minimize="capacity",
    ...     subject_to=["mean(reserve) >= k * std(reserve)"],
    ... )
    >>> found = rbdo.sweep(problem, "k", [2, 3])
    >>> found.status, found.values, [round(point.objective) for point in found.points]
    ('optimal', [2.0, 3.0], [120, 130])
    """

    parameter: str
    values: list[float]
    points: list[Result]
    objectives: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, parameter: str, values: list[float], points: list[Result]) -> "Sweep":
        """The sweep of these points, which may have been cut short of all the values."""
        good = sum(point.status == "optimal" for point in points)
        status = "optimal" if good == len(values) else "unconfirmed"
        message = f"{good} of {len(values)} points are optimal and confirmed."
        if left := len(values) - good if len(points) < len(values) else 0:
            each = max(point.runs for point in points[-2:])
            message += f" If it is resumed, the rest may take about {rounded(left * each):,} runs."
        return cls(
            status="stopped" if len(points) < len(values) else status,
            message=message,
            design=points[-1].design,
            runs=sum(point.runs for point in points),
            derivative_runs=sum(point.derivative_runs for point in points),
            reused_runs=0,
            rounds=sum(point.rounds for point in points),
            _table=lambda: merged([p._table() for p in points], parameter, values[: len(points)]),
            warnings=list(dict.fromkeys(text for point in points for text in point.warnings)),
            failed_runs=points[-1].failed_runs,
            lost_runs=points[-1].lost_runs,
            coarse_runs=sum(point.coarse_runs for point in points),
            about=replace(points[0].about, seconds=sum(point.about.seconds for point in points)),
            pictures=[],
            fits=points[-1].fits,
            parameter=parameter,
            values=values[: len(points)],
            points=points,
        )

    def _live(self) -> Explorer:
        raise ProblemError("Each point of a sweep has its own surrogate. Ask one, as points[0].")

    def _save_points(self, folder: Path) -> None:
        for place, point in enumerate(self.points, 1):
            point.save(folder / f"point-{place}")

    def _lines(self) -> list[str]:
        def objectives(point: Result) -> list[str]:
            both = map(with_error, point.objectives, point.objective_errors)
            return [*both] or [number(point.objective)]

        rows = [
            [number(v), p.status, *objectives(p), str(p.runs)]
            for v, p in zip(self.values, self.points, strict=True)
        ]
        names = self.objectives or ["objective"]
        return [aligned([[self.parameter, "status", *names, "runs"], *rows])]


def from_json(text: str | bytes, folder: Path | None = None) -> Result | Analysis | Sweep:
    data = json.loads(text)
    if data["format"] > FORMAT:
        raise ProblemError(f"It has format {data['format']}, from a newer rbdo. Upgrade rbdo.")
    details = decode(Details, data["details"])
    found = decode({"result": Result, "analysis": Analysis, "sweep": Sweep}[data["kind"]], data)
    table = cache(partial(read_runs, folder and folder / RUNS_FILE, data.get("runs_digest")))
    if isinstance(found, Sweep) and folder:
        points = enumerate(found.points, 1)
        own = [replace(p, _table=partial(_saved_table, folder / f"point-{k}")) for k, p in points]
        found = replace(found, points=own)
    return replace(found, _details=lambda: details, _table=table)


def _saved_table(folder: Path) -> Columns:
    return load_result(folder).table()


def _unpickled(text: str, table: Columns) -> Result | Analysis | Sweep:
    found = from_json(text)
    return replace(found, _table=lambda: table) if table else found


def load_result(path: str | Path) -> Result | Analysis | Sweep:
    """Open a saved `Result`, `Analysis` or `Sweep`.

    It has no surrogate, so `predict`, `curve` and `sobol` need the study again, with `resume=True`.

    Parameters
    ----------
    path
        The result's folder, or its `result.json`.

    Examples
    --------
    >>> import rbdo
    >>> problem = rbdo.Problem(
    ...     lambda load: {"stress": load / 3}, inputs={"load": rbdo.Normal(mean=100, std=10)}
    ... )
    >>> report = rbdo.analyze(problem, "mean(stress)").save("bar_out")
    >>> round(rbdo.load_result("bar_out")["mean(stress)"].value)
    33
    """
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        with located(str(file)):
            return from_json(file.read_bytes(), file.absolute().parent)
    except ProblemError:
        raise
    except OSError as error:
        cure = (
            "Its study has no result yet. Wait for it, or go on with --resume or ask."
            if isinstance(error, FileNotFoundError) and file.with_name("runs.sqlite").exists()
            else "Name a result's folder."
        )
        raise ProblemError(f"Cannot read {file}: {error.strerror}. {cure}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ProblemError(
            f"{file} is not a whole rbdo result ({error!r}). Solve again, with --resume to keep "
            "the runs."
        ) from None

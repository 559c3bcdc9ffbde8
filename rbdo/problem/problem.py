"""The statement of a problem."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

import rbdo
from rbdo.arrays import Array
from rbdo.errors import ProblemError, located, require_choice, suggest
from rbdo.formulas.syntax import COMPARISONS, Node, canonical, is_name, parse, quoted
from rbdo.inputs.discrete import from_scipy
from rbdo.inputs.families import Distribution
from rbdo.inputs.interval import Interval
from rbdo.inputs.scipy_laws import is_scipys
from rbdo.inputs.seed import SEED, Seeds
from rbdo.problem.arguments import Arguments
from rbdo.problem.coarse import coarse_call, coarse_model
from rbdo.problem.design import Design, as_numbers
from rbdo.problem.formula_model import FormulaModel
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.space import Space
from rbdo.problem.wording import in_words
from rbdo.results.picture import Picture
from rbdo.simulators.call import Call
from rbdo.simulators.manual import Manual
from rbdo.simulators.model import FunctionModel, Model

_VARYING = Distribution, Interval, str
_TABLES = (
    "design",
    "inputs",
    "correlation",
    "rank_correlation",
    "responses",
    "parameters",
    "settings",
    "units",
)
OBJECTIVES = "objective", "objective 1", "objective 2"
"""What `units` calls the objective, or those of a front."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Design variables, random inputs, a model, and formulas over statistics.

    A formula is text, such as "mean(mass) + 3 * std(mass)". Its statistics are `mean(y)`, `std(y)`,
    `variance(y)`, `moment(y, r)`, `quantile(y, p)`, `cvar(y, p)`, `probability(condition)` and
    `beta(condition)`.

    Parameters
    ----------
    model
        A function that is called with keywords: the inputs, design variables and parameters that
        its signature names. It returns a dict of numbers or arrays. Or a `Command`, a `Manual` or
        an `OpenMDAOModel`. Leave it out if formulas say everything.
    design
        A `Design` for each variable that `solve` chooses, by name.
    inputs
        By name, each is a distribution of rbdo or SciPy, an `Interval`, a number, or a formula of
        design variables and other inputs.
    correlation
        Pearson correlations of pairs of inputs, as `{("a", "b"): 0.5}`. `("x", "x")` means all
        pairs within the array x.
    rank_correlation
        The same for Spearman's correlations, which any two continuous inputs can attain.
    responses
        Named formulas of the inputs, the design variables and the model's outputs.
    parameters
        Named numbers that any formula may use, and that a sweep can vary.
    minimize, maximize
        The objective, as a formula of design variables and statistics. Give one of the two. A list
        of two formulas states a trade-off, for `front`.
    subject_to
        The constraints. Each compares two such formulas with `<=`, `>=` or `==`.
    statistics
        What `analyze` estimates when it is not told.
    settings
        The settings that suit this problem, for a method chosen by name: `{"pdd": {"order": 1}}`.
    vectorized
        Whether the model takes many points at once, along a first axis.
    derivatives
        Whether the model returns `(responses, derivatives)`, which saves many runs. The entry
        `derivatives["tip"]["height"]` has the response's shape followed by the argument's.
    stochastic
        Whether the model draws random numbers of its own. Their scatter then counts in every
        statistic. A function that names `seed`, or a template with {{seed}}, gets a new whole
        number for each run.
    coarse
        A cheaper model with the same arguments and responses, such as a coarser mesh. It only
        teaches: all that is confirmed is confirmed on the model.
    coarse_cost
        The share of a run of the model that a coarse run costs.
    title
        The heading of the result and its report.
    units
        Text to show beside a name in the report, as `{"stress": "MPa", "objective": "kg"}`.
        Nothing is converted. An OpenMDAO model's own units are shown without this.
    picture
        A function of the design that returns a `Picture` for the report.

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
    >>> round(rbdo.solve(problem).design["area"], 1)
    3.3
    """

    model: Callable[..., Any] | None = None
    _: KW_ONLY
    design: Mapping[str, Design] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    correlation: Mapping[tuple[str, str], Any] = field(default_factory=dict)
    rank_correlation: Mapping[tuple[str, str], Any] = field(default_factory=dict)
    responses: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    minimize: str | Sequence[str] | None = None
    maximize: str | Sequence[str] | None = None
    subject_to: Sequence[str] = ()
    statistics: Sequence[str] = ()
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    vectorized: bool = False
    derivatives: bool = False
    stochastic: bool = False
    coarse: Callable[..., Any] | None = None
    coarse_cost: float = 0.02
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    picture: Callable[[dict[str, Any]], Picture] | None = None
    space: Space = field(init=False, repr=False)
    simulator: Model = field(init=False, repr=False)
    arguments: list[str] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        def assign(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for section in _TABLES:
            given = getattr(self, section)
            if not isinstance(given, Mapping | None):
                raise ProblemError(f"{section} must be a dict, not {given!r}.")
            assign(section, dict(given or {}))
        for section in ("subject_to", "statistics"):
            assign(section, formula_list(section, getattr(self, section)))
        for sense in ("minimize", "maximize"):
            assign(sense, _objectives(sense, getattr(self, sense)))
        require_choice("value of derivatives", self.derivatives, (True, False))
        require_choice("value of stochastic", self.stochastic, (True, False))
        self._check_names()
        self._check_units()
        assign("inputs", {name: _input(name, given) for name, given in self.inputs.items()})
        constants = {n: v for n, v in self.inputs.items() if not isinstance(v, _VARYING)}
        assign(
            "space",
            Space(
                self.design,
                {**self.inputs, **({SEED: Seeds()} if self.stochastic else {})},
                {**self.parameters, **constants},
                self.correlation,
                self.rank_correlation,
            ),
        )
        if not self.space.count:
            raise ProblemError(
                "No input is random. Give one a distribution, such as Normal. If the model draws "
                "random numbers of its own, give stochastic=True."
            )
        for case in product(*self.space.cases.T):
            InputsAtDesign(self.space, self.space.design.start, np.array(case))
        self._parse_formulas()
        assign("simulator", self._simulator())
        assign("arguments", self._arguments())
        self.coarse_call  # noqa: B018  (a bad coarse model is refused now)

    def _repr_html_(self) -> str:
        return rbdo.reports.notebook_statement(self.title, in_words(self), self.units)

    @property
    def sense(self) -> str:
        return "minimize" if self.maximize is None else "maximize"

    @property
    def objectives(self) -> tuple[str, ...]:
        """None, one, or the two of a trade-off."""
        return formula_list(self.sense, getattr(self, self.sense))

    @property
    def objective(self) -> str | None:
        """The first of the `objectives`."""
        return next(iter(self.objectives), None)

    @cached_property
    def argument_map(self) -> Arguments:
        return Arguments(self.space, self.arguments, raw=self.model is None)

    @property
    def model_columns(self) -> Array:
        """The columns of a point that the model's arguments depend on, the random ones first."""
        return self.argument_map.columns

    @cached_property
    def call(self) -> Call:
        """The model, with the columns and the constants that make its arguments."""
        constants = {n: value for n, value in self.space.constants.items() if n in self.arguments}
        used = self.outputs_read(self._parse_formulas())
        plain = Call(self.simulator, {}, constants, used, self.has_derivatives)
        if self.stochastic:
            is_taken = isinstance(self.simulator, Manual) or SEED in self._taken()
            plain = replace(plain, seed=SEED, withheld=not is_taken)
        return self.argument_map.call(plain)

    @cached_property
    def coarse_call(self) -> Call | None:
        """The same for the coarse model, which may leave out some of the arguments."""
        if self.coarse is None:
            return None
        if self.model is None or self.stochastic or self.has_derivatives:
            raise ProblemError(
                "A coarse model goes with a repeatable model that gives no derivatives. Leave out "
                "coarse, or else stochastic=True or derivatives=True."
            )
        model = coarse_model(self.coarse, self.coarse_cost, self.vectorized)
        return coarse_call(model, self.call, self._offered(), self.space.constants)

    @cached_property
    def coarse_fingerprint(self) -> str | None:
        return self.coarse_call.fingerprint() if self.coarse_call else None

    @property
    def has_derivatives(self) -> bool:
        """Whether the model gives derivatives. Formulas alone are too cheap to need any."""
        has_any = self.derivatives or self.simulator.derivatives
        return self.model is not None and has_any and not self.stochastic

    @property
    def can_use_derivatives(self) -> bool:
        """A derivative says nothing of the step between two values of a discrete variable."""
        space, read = self.space, set(self.model_columns.tolist())
        choices = space.count + np.flatnonzero(space.design.is_discrete)
        steps = [column for name in space.stepped for column in space.places[name].flat]
        return self.has_derivatives and read.isdisjoint([*steps, *choices])

    def call_for(self, statistics: Sequence[str]) -> Call:
        """The same, for a study that asks for more than the problem's own formulas."""
        return replace(self.call, used=self.call.used | self.outputs_read(map(parse, statistics)))

    def outputs_read(self, formulas: Iterable[Node]) -> frozenset[str]:
        """The names that stand for the model's outputs in some formulas, if it returns them."""
        responses = frozenset(map(canonical, self.responses))
        if self.model is None:
            return responses
        own = responses.union(map(canonical, (*self.design, *self.parameters)))
        return frozenset(name for tree in formulas for name in tree.names()) - own

    @cached_property
    def fingerprint(self) -> str:
        """It is taken once, before the model has run and changed its own counters or caches."""
        return self.call.fingerprint()

    @property
    def dimensions(self) -> tuple[int, int]:
        """How many of the model's arguments are random, and how many the design sets directly."""
        random = int((self.model_columns < self.space.count).sum())
        return random, len(self.model_columns) - random

    def _check_names(self) -> None:
        owners = {SEED: "a stochastic problem, for the model's seed"} if self.stochastic else {}
        for section in ("design", "inputs", "parameters", "responses"):
            for name in getattr(self, section):
                if not is_name(name):
                    raise ProblemError(
                        f"{section}: {name!r} cannot be a name. Use letters, digits and "
                        "underscores, starting with a letter. A dot or a colon may join such parts."
                    )
                key = canonical(name).replace(".", ":")  # as a StatisticsComp spells it
                if key in owners:
                    raise ProblemError(
                        f"{section}.{name}: the name is taken in {owners[key]}. "
                        "Rename one of the two."
                    )
                owners[key] = section
        for name, variable in self.design.items():
            if not isinstance(variable, Design):
                raise ProblemError(f"design.{name}: write Design(start, lower=..., upper=...).")
            owner, _, moment = name.rpartition(".")
            if moment in ("mean", "std") and owner in self.inputs:
                raise ProblemError(
                    f"design.{name}: in a gradient this name stands for the {moment} of the input "
                    f"{owner!r}. Rename it, as in {owner}_{moment}."
                )

    def _check_units(self) -> None:
        names = [*self.design, *self.inputs, *self.parameters, *self.responses, *OBJECTIVES]
        for name, unit in self.units.items():
            if not (isinstance(name, str) and isinstance(unit, str)):
                raise ProblemError(f'units.{name}: a unit is text, such as "MPa", not {unit!r}.')
            if self.model is None and name not in names:
                raise ProblemError(f"units: {name!r} names nothing. {suggest(name, names)}")

    def _parse_formulas(self) -> list[Node]:
        if self.minimize is not None and self.maximize is not None:
            raise ProblemError("Give minimize or maximize, not both.")
        places = {f"responses.{name}": [text] for name, text in self.responses.items()}
        places["statistics"] = list(self.statistics)
        places[self.sense] = list(self.objectives)
        trees: list[Node] = []
        for place, texts in places.items():
            with located(place):
                trees += map(parse, texts)
        with located("subject_to"):
            return trees + [link for text in self.subject_to for link in comparisons(text)]

    def _simulator(self) -> Model:
        if self.stochastic and (self.model is None or self.derivatives):
            raise ProblemError(
                "stochastic=True needs a model, and no derivatives. Give formulas one more random "
                "input instead, or leave out derivatives=True."
            )
        if self.model is None:
            if not self.responses:
                raise ProblemError("A problem needs a model, or responses given as formulas.")
            return FormulaModel(self.responses, self.space)
        if isinstance(self.model, Model):
            return self.model
        if not callable(self.model):
            raise ProblemError(f"The model must be a function, not {self.model!r}.")
        return FunctionModel(self.model, self.vectorized)

    def _offered(self) -> tuple[list[str], list[str], list[str]]:
        """As `Model.arguments` takes them."""
        drivers = self.space.drivers_of_inputs()
        free = [name for name in self.design if name not in drivers]
        return list(self.inputs), [*self.design, *self.parameters, *[SEED] * self.stochastic], free

    def _taken(self) -> list[str]:
        return self.simulator.arguments(*self._offered())

    def _arguments(self) -> list[str]:
        taken = list(dict.fromkeys([*self._taken(), *[SEED] * self.stochastic]))
        if self.model and not any(n in self.space.places or n in self.space.derived for n in taken):
            cure = "" if taken else " A function that makes an OpenMDAO group needs OpenMDAOModel."
            raise ProblemError(
                f"The model takes nothing that varies. Name the inputs as arguments.{cure}"
            )
        return taken


def formula_list(section: str, given: Any) -> tuple[str, ...]:
    """One formula or several, as a tuple."""
    if isinstance(given, str):
        return (given,)
    if not isinstance(given, Iterable | None) or isinstance(given, Mapping):
        raise ProblemError(f"{section} must be a list of formulas, not {given!r}.")
    return tuple(given or ())


def _objectives(sense: str, given: Any) -> str | tuple[str, ...] | None:
    if not isinstance(given, list | tuple):
        with located(sense):
            return given if given is None or parse(given) else None
    if len(given) > 2:
        raise ProblemError(
            f"{sense}: there are {len(given)} objectives, and a front has two. Limit the others "
            "under subject_to, or add some up with weights."
        )
    if len(given) == 2 and given[0] == given[1]:
        raise ProblemError(f"{sense}: both objectives are {given[0]!r}. Give it once.")
    return tuple(given) if len(given) == 2 else _objectives(sense, next(iter(given), None))


def comparisons(constraint: str) -> tuple[Node, ...]:
    """The comparisons that a constraint makes: one, or more for `a <= b <= c`."""
    tree = parse(constraint)
    links = tree.children if tree.kind == "and" else (tree,)
    if any(link.kind not in COMPARISONS for link in links):
        raise ProblemError(
            f"The constraint {quoted(constraint)} must compare two formulas with <=, >= or ==, "
            "as in probability(y > 14) <= 0.001."
        )
    return links


def _input(name: str, given: Any) -> Any:
    with located(f"inputs.{name}"):
        if isinstance(given, Distribution):
            given.require_complete()
        if isinstance(given, _VARYING):
            return given
        if is_scipys(given):
            return from_scipy(given)
        if not np.isfinite(as_numbers("An input that is no distribution or formula", given)).all():
            raise ProblemError("A fixed input must be finite.")
        return np.array(given) if np.ndim(given) else given

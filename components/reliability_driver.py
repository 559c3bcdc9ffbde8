"""The driver that makes an OpenMDAO optimization a reliability-based one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import openmdao.api as om

from rbdo.components import multipliers, state_hints
from rbdo.components.declarations import Declarations
from rbdo.components.driven_model import DrivenModel
from rbdo.components.driver_base import DeclaringDriver
from rbdo.components.other_drivers import Leftovers, in_drivers_words
from rbdo.components.places import variable_in
from rbdo.components.restating import Statement
from rbdo.components.solving import solve_restated
from rbdo.components.steady import ScatterTest, arguments_at
from rbdo.components.variables import Variables
from rbdo.errors import ModelError, ProblemError
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.outcome import Result
from rbdo.workflow.opening import RunOptions, saved
from rbdo.workflow.reach import STATE_CURE


class ReliabilityDriver(DeclaringDriver):
    """Optimises the declared design, objective and constraints, under scatter in some inputs.

    Afterwards `outcome` is the `rbdo.Result`, and the problem holds its design, run with every
    scattered input at its mean. The run is a success only if that design is confirmed as optimal.
    The `design` is in the units of `add_design_var`, and a `design_point` in those of `get_val`.

    Parameters
    ----------
    scatter
        Distributions by the problem's variable names, or by elements such as "z[0]". One with no
        `mean` takes its mean, shape and units from the variable, and follows a design variable.
        A `std` is in the units that `get_val` returns, not in those of `add_design_var`.
    risk
        The allowed probability that an element of a constraint is broken: one number for every
        inequality, or a dict by name or alias. Equalities, and constraints left out, hold for the
        mean. A state's bounds are a constraint only if the dict names that state.
    states
        Design variables that are really states, as in IDF, SAND or collocation, each with the
        equality or list of equalities that determines it: {"stress": "gap"}. Names may be glob
        patterns. They are solved anew in each run, so that they move with the scatter.
    objective
        A formula to minimise, such as "mean(mass) + 3 * std(mass)". By default it is the mean of
        the declared objective.
    derivatives
        Whether to use the model's total derivatives, which saves many runs; True by default.
    stochastic
        Whether the model draws random numbers of its own, whose scatter is to count.
    coarse, coarse_cost
        Refused. They belong to an `rbdo.Problem`, whose two models may be `OpenMDAOModel`s.
    optimizer
        "slsqp", which is the default, or "feasible-directions". Other drivers' names are accepted.
    disp, print_results, title, gradient_method
        As in SciPy's and pyOptSparse's drivers.
    tol, maxiter, singular_jac_behavior, singular_jac_tol, print_opt_prob, user_terminate_signal
        Accepted from those drivers, with no effect. A warning says so.
    hist_file, hotstart_file, output_dir
        The same.
    correlation
        Pearson correlations, by pairs of the keys of `scatter`.
    rank_correlation
        Spearman's correlations, in the same way.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    seed
        The same seed and settings give the same result.
    search
        "local" for the optimum nearest the start, or "global" to look between all the bounds first.
        That takes two or three times the runs, and lists the `other_optima`.
    workers
        How many local processes run the model; 1 by default. Or a `concurrent.futures.Executor`, or
        a Dask client, cluster or address.
    out
        A folder in which each run is stored as it finishes, and then the result and its report. By
        default nothing is written.
    resume
        Whether to go on from the runs that are stored in `out`, and repeat none of them.
    retries
        How often to repeat a failed run; 0 by default.
    on_failure
        At a failed run, "stop" with a `ModelError`, which is the default; "count" the run as a
        failure of the design; or "skip" it as lost, and make another in its place.
    known
        Earlier runs to learn from: the path of a CSV file, a dict of columns or a DataFrame. They
        train the surrogate, and confirm nothing.
    progress
        True for a live display, or a function that is given a line now and then, such as `print`.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import rbdo
    >>> top = om.Problem(reports=False)
    >>> bar = om.ExecComp(["stress = load / area", "mass = 2 * area"], load=100.0, area=5.0)
    >>> _ = top.model.add_subsystem("bar", bar)
    >>> top.model.add_design_var("bar.area", lower=1, upper=10)
    >>> top.model.add_objective("bar.mass")
    >>> top.model.add_constraint("bar.stress", upper=40)
    >>> scatter = {"bar.load": rbdo.Normal(cov=0.1)}
    >>> top.driver = rbdo.components.ReliabilityDriver(scatter=scatter, risk=1e-3)
    >>> top.setup().run_driver().success, round(top.get_val("bar.area").item(), 1)
    (True, 3.3)
    """

    outcome: Result | None = None
    _multipliers: Callable[[bool], tuple[multipliers.Active, multipliers.Active]]

    def declare_options(self) -> None:
        declare = self.options.declare
        declare("scatter", None, types=Mapping, desc="Distributions by name", recordable=False)
        declare(
            "risk", None, desc="Allowed probability of breaking a constraint, or a dict of them"
        )
        declare("states", None, types=Mapping, desc="Each state's equalities", recordable=False)
        declare("objective", None, check_valid=_require_one, desc="A formula to minimise")
        declare("stochastic", False, types=bool, desc="Whether it draws random numbers of its own")
        for name in ("coarse", "coarse_cost"):
            declare(name, None, check_valid=_refuse_coarse, desc="Refused", recordable=False)
        declare("derivatives", True, types=bool, desc="Whether to use the total derivatives")
        for name in ("correlation", "rank_correlation"):
            declare(name, None, types=Mapping, desc="By pairs of names", recordable=False)
        declare("method", None, desc="A method, or its name", recordable=False)
        declare("seed", 0, desc="The seed of everything random")
        declare("search", "local", desc='"local", or "global" to look between all the bounds')
        for name in RunOptions.__annotations__:
            declare(name, None, desc="As in rbdo.solve", recordable=False)
        self.opt_settings: dict[str, Any] = {}
        self._leftovers = Leftovers(self.options)

    def declare_coloring(self, *args: Any, **kwargs: Any) -> None:
        """Accepted, with no effect: the study asks for other derivatives than an optimizer does."""
        self._leftovers.calls.append("declare_coloring()")

    def use_fixed_coloring(self, *args: Any, **kwargs: Any) -> None:
        """Accepted, with no effect, as `declare_coloring` is."""
        self._leftovers.calls.append("use_fixed_coloring()")

    def also_recorded(self) -> list[str]:
        return [variable_in(str(key)) for key in self.options["scatter"] or {}]

    def run(self) -> bool:
        """Solve the problem. As OpenMDAO expects, it returns whether that failed."""
        self.outcome = None
        self.begin(needs_objective=self.options["objective"] is None)
        self._warn(self._leftovers.news(self.opt_settings))
        try:
            self.outcome = outcome = self._study()
        except (ProblemError, ModelError) as error:
            error.args = (in_drivers_words(str(error)),)
            raise
        if (folder := self.reports_folder()) is not None:
            outcome.save(folder / "rbdo")
        if self._leftovers.prints_result:
            print(outcome)
        for warning in outcome.warnings:
            self._warn(warning)
        if outcome.status != "optimal":
            self._warn(f"The design is {outcome.status}. {outcome.message}")
        return outcome.status != "optimal"

    def compute_lagrange_multipliers(
        self, driver_scaling: bool = False, feas_tol: float = 1e-6, use_sparse_solve: bool = True
    ) -> tuple[multipliers.Active, multipliers.Active]:
        """The active design variables and constraints, with their multipliers, at no run.

        The form and the signs are OpenMDAO's: a multiplier is the objective's fall per unit rise of
        the bound, here at the same risk. The study decides what is active, and not `feas_tol`.
        """
        if not self.outcome or self.outcome.status not in ("optimal", "unconfirmed"):
            raise ProblemError("Multipliers need an optimum. Call run_driver until it finds one.")
        return self._multipliers(driver_scaling)

    def _study(self) -> Result:
        options = self.options
        if not (options["scatter"] or options["stochastic"]):
            raise ProblemError(
                "Nothing scatters. Give the driver scatter={'load': rbdo.Normal(cov=0.1)}, with "
                "the names of your model's inputs."
            )
        model, left = self._model(), Declarations.of(self, options["states"])
        model.states = left.states
        variables = Variables(model, left.design, options["scatter"] or {}, options["stochastic"])
        statement = Statement(self, variables, left.constraints)
        model.require_determined_states()
        self._warn(state_hints.of_dymos(left))
        outcome, limits = self._solved(statement)
        space = statement.unconstrained.space
        means = InputsAtDesign(space, space.design.flat(outcome.design)).centre
        model.leave_at(arguments_at(statement.unconstrained, means))
        self.result.model_evals = max(model.solves, outcome.runs - outcome.reused_runs + 1)
        self.result.deriv_evals = outcome.derivative_runs
        self._multipliers = lambda scaled: multipliers.of_driver(
            self, outcome, left, variables.designed, limits, scaled
        )
        return saved(self._worded(outcome, model, left), self._run_options())

    def _run_options(self) -> Any:
        options = self.options
        return {n: options[n] for n in RunOptions.__annotations__ if options[n] is not None}

    def _solved(self, statement: Statement) -> tuple[Result, list[multipliers.Limit]]:
        """Limits that the scatter does not reach are plain ones, if that holds at the optimum too."""
        options, risks, given = self.options, statement.risks, self._run_options()
        settings = options["method"], self._leftovers.optimizer, options["seed"], options["search"]
        probe = ScatterTest(statement.unconstrained, options["seed"])
        design = statement.unconstrained.space.design
        steady = probe.unchanged({name: risk > 0 for name, risk in risks.items()}, design.start)
        least = min((risk[risk > 0].min(initial=1.0) for risk in risks.values()), default=1.0)
        outcomes, assumed = list[Result](), None
        while assumed != (plain := statement.labels(steady)):
            problem, plain_risks = statement.problem(steady)
            outcomes.append(solve_restated(problem, plain_risks, *settings, given))
            if assumed := plain:
                steady = statement.steady_in(outcomes[-1].table(), steady)
                steady = probe.unchanged(steady, design.flat(outcomes[-1].design), least)
        return _joined(outcomes, probe.runs, plain, statement.warnings()), statement.limits(steady)

    def _worded(self, outcome: Result, model: DrivenModel, left: Declarations) -> Result:
        """The outcome in the driver's terms, with what the problem shows at that design."""
        texts = [*map(in_drivers_words, [outcome.message, *outcome.warnings])]
        if any(STATE_CURE in text for text in texts):
            hint = state_hints.of_model(self, model, left)
            texts = [text + hint * (STATE_CURE in text) for text in texts]
        return replace(
            outcome,
            message=texts[0],
            warnings=texts[1:] + left.warnings(self.top),
            about=replace(outcome.about, title=self.options["title"] or outcome.about.title),
        )

    def _model(self) -> DrivenModel:
        is_noisy = self.options["stochastic"]
        if is_noisy and self.options["states"]:
            raise ProblemError(
                "Newton's method cannot find the states of a stochastic model. Give it a solver."
            )
        wanted = self.options["derivatives"] and not (self._leftovers.distrusts_totals or is_noisy)

        @contextmanager
        def recording() -> Iterator[None]:
            with self.recording():
                yield
            if model.derivatives:
                self.record_totals()

        model = DrivenModel(self.top, wanted, recording)
        if model.derivatives and (flaw := model.ready.why_no_totals()):
            self._warn(f"It goes on without derivatives, which takes more runs. {flaw}")
            model.derivatives = False
        if self.wants_totals and not model.derivatives:
            self._warn("record_derivatives has no effect, since it goes without derivatives.")
        return model

    def _warn(self, text: str | None) -> None:
        if text:
            om.issue_warning(text, prefix=self.msginfo, category=om.DriverWarning)


def _require_one(option: str, value: Any) -> None:
    if not isinstance(value, str | None):
        raise ProblemError(
            f"The driver takes one formula as its {option}. For a trade-off, give rbdo.front an "
            "rbdo.Problem with an OpenMDAOModel as its model."
        )


def _refuse_coarse(option: str, value: Any) -> None:
    if value is not None:
        raise ProblemError(
            f"The driver takes no {option}. State an rbdo.Problem instead, with an OpenMDAOModel as "
            "its model and another as coarse."
        )


def _joined(outcomes: list[Result], probes: int, plain: list[str], warnings: list[str]) -> Result:
    """The last outcome, with all the runs that led to it."""
    note = (
        f"The limits on {', '.join(plain)} are taken to have no scatter, since they did not change "
        "in any run, also far in the inputs' tails. If that is so, leave them out of risk."
    )
    return replace(
        outcomes[-1],
        runs=probes + sum(outcome.runs for outcome in outcomes),
        derivative_runs=sum(outcome.derivative_runs for outcome in outcomes),
        reused_runs=sum(outcome.reused_runs for outcome in outcomes),
        warnings=list(dict.fromkeys(outcomes[-1].warnings + warnings + [note] * bool(plain))),
    )

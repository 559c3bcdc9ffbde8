"""The driver that makes an OpenMDAO optimization a reliability-based one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import openmdao.api as om

from rbdo.components.driven_model import DrivenModel
from rbdo.components.driver_base import DeclaringDriver
from rbdo.components.drivers import DRIVERS
from rbdo.components.restating import Statement
from rbdo.components.solving import solve_restated
from rbdo.components.steady import ScatterTest, arguments_at
from rbdo.components.variables import Variables
from rbdo.errors import ProblemError, require_choice
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.results.outcome import Result
from rbdo.workflow.opening import RunOptions, saved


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
        mean.
    objective
        A formula to minimise, such as "mean(mass) + 3 * std(mass)". By default it is the mean of
        the declared objective.
    derivatives
        Whether to use the model's total derivatives, which saves many runs; True by default.
    optimizer
        "slsqp", which is the default, or "feasible-directions".
    correlation
        Pearson correlations, by pairs of the keys of `scatter`.
    rank_correlation
        Spearman's correlations, in the same way.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    seed
        The same seed and settings give the same result.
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
        At a failed run, "stop" with a `ModelError`, which is the default, or "count" the run as a
        failure of the design.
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

    def declare_options(self) -> None:
        declare = self.options.declare
        declare("scatter", None, types=Mapping, desc="Distributions by name", recordable=False)
        declare(
            "risk", None, desc="Allowed probability of breaking a constraint, or a dict of them"
        )
        declare("objective", None, types=str, desc="A formula to minimise")
        declare("derivatives", True, types=bool, desc="Whether to use the total derivatives")
        declare("optimizer", "slsqp", types=str, check_valid=_require_optimizer, desc="Its name")
        for name in ("correlation", "rank_correlation"):
            declare(name, None, types=Mapping, desc="By pairs of names", recordable=False)
        declare("method", None, desc="A method, or its name", recordable=False)
        declare("seed", 0, desc="The seed of everything random")
        for name in RunOptions.__annotations__:
            declare(name, None, desc="As in rbdo.solve", recordable=False)

    def run(self) -> bool:
        """Solve the problem. As OpenMDAO expects, it returns whether that failed."""
        self.outcome, options = None, self.options
        self.begin(needs_objective=options["objective"] is None)
        if not options["scatter"]:
            raise ProblemError(
                "Nothing scatters. Give the driver scatter={'load': rbdo.Normal(cov=0.1)}, with "
                "the names of your model's inputs."
            )
        model = self._model()
        variables = Variables(model, self.declared("design_var"), options["scatter"])
        statement = Statement(self, variables)
        self.outcome = outcome = self._solved(statement)
        space = statement.unconstrained.space
        means = InputsAtDesign(space, space.design.flat(outcome.design)).centre
        model.leave_at(arguments_at(statement.unconstrained, means))
        self.result.model_evals = outcome.runs - outcome.reused_runs + 1
        self.result.deriv_evals = outcome.derivative_runs
        if (folder := self.reports_folder()) is not None:
            outcome.save(folder / "rbdo")
        for warning in outcome.warnings:
            self._warn(warning)
        if outcome.status != "optimal":
            self._warn(f"The design is {outcome.status}. {outcome.message}")
        return outcome.status != "optimal"

    def _solved(self, statement: Statement) -> Result:
        """Limits that the scatter does not reach are plain ones, if that holds at the optimum too."""
        options, risks = self.options, statement.risks
        given: Any = {n: options[n] for n in RunOptions.__annotations__ if options[n] is not None}
        settings = options["method"], options["optimizer"].lower(), options["seed"]
        probe, design = (
            ScatterTest(statement.unconstrained, options["seed"]),
            statement.unconstrained.space.design,
        )
        steady = probe.unchanged({name: risk > 0 for name, risk in risks.items()}, design.start)
        least = min((risk[risk > 0].min(initial=1.0) for risk in risks.values()), default=1.0)
        outcomes, assumed = list[Result](), None
        while assumed != (plain := statement.labels(steady)):
            outcomes.append(solve_restated(*statement.problem(steady), *settings, given))
            if assumed := plain:
                steady = statement.steady_in(outcomes[-1].table(), steady)
                steady = probe.unchanged(steady, design.flat(outcomes[-1].design), least)
        return saved(_joined(outcomes, probe.runs, plain, statement.warnings()), given)

    def _model(self) -> DrivenModel:
        model = DrivenModel(self.top, self.options["derivatives"], self.recording)
        if model.derivatives and (flaw := model.ready.why_no_totals()):
            self._warn(f"It goes on without derivatives, which takes more runs. {flaw}")
            model.derivatives = False
        return model

    def _warn(self, text: str) -> None:
        om.issue_warning(text, prefix=self.msginfo, category=om.DriverWarning)


def _require_optimizer(option: str, name: str) -> None:
    require_choice(option, name.lower(), DRIVERS)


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

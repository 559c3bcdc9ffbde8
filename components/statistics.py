"""Design variables in, statistics out."""

import gc
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
import openmdao.api as om

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.binding import each
from rbdo.formulas.terms import statistics_of, substitute
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.postprocess.units import units_of
from rbdo.problem.discrete_design import require_continuous
from rbdo.problem.problem import Problem
from rbdo.study.study import Study
from rbdo.study.summary import Summary
from rbdo.workflow.follower import Follower
from rbdo.workflow.initial import initial_values
from rbdo.workflow.opening import RunOptions, open_session
from rbdo.workflow.session import Session


def declare_study_options(options: om.OptionsDictionary) -> None:
    options.declare("problem", types=Problem, recordable=False, desc="The rbdo problem.")
    options.declare(
        "method",
        default=None,
        types=(Method, str),
        allow_none=True,
        recordable=False,
        desc="How to approximate the model; the default is that of rbdo.analyze.",
    )
    options.declare("seed", default=0, types=int, desc="The same seed gives the same values.")
    options.declare("units", default={}, types=dict, desc="Units by name, beyond the model's.")
    options.declare("workers", default=1, recordable=False, desc="Processes, an executor or Dask.")
    options.declare("out", default=None, desc="A folder for the run store, and for the result.")
    options.declare("resume", default=False, types=bool, desc="Use the runs stored in out.")
    options.declare("retries", default=0, types=int, desc="How often to repeat a failed run.")
    options.declare("on_failure", default="stop", desc='"stop", "count" or "skip" a run.')
    options.declare("known", default=None, recordable=False, desc="Earlier runs to learn from.")
    options.declare("progress", default=None, recordable=False, desc="Called with lines of text.")


def run_options(options: om.OptionsDictionary) -> RunOptions:
    return cast(RunOptions, {name: options[name] for name in RunOptions.__annotations__})


def variable_name(name: str) -> str:
    """OpenMDAO keeps the dot for its paths, so `bars.area` is the variable `bars:area`."""
    return name.replace(".", ":")


class StatisticsComp(om.ExplicitComponent):
    """A component with one input per design variable, one output per formula, and analytic partials.

    Outputs are deterministic and smooth. Designs within a quarter of a standard deviation of one
    that was analysed reuse its runs. `runs` counts the model's runs so far. It holds its workers
    and its store from `setup` until `cleanup`. A dot in a name becomes a colon.

    Parameters
    ----------
    problem
        The `rbdo.Problem` with the model, the inputs and the design variables.
    statistics
        The formula of each output, by name. For a driver, constrain "beta(...)", since a
        probability is flat near 0 and 1.
    units
        The units of inputs and outputs, by name. Those left out are an `OpenMDAOModel`'s own.
    method
        A method such as `rbdo.PDD()`, or its name: "adaptive", which is the default, "pdd", "rdd",
        "hdmr", "form", "sorm", "mpp" or "monte-carlo".
    seed
        The same seed and settings give the same result.
    workers
        How many local processes run the model; 1 by default. Or a `concurrent.futures.Executor`, or
        a Dask client, cluster or address.
    out
        A folder in which each run is stored as it finishes. By default nothing is written.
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
    >>> problem = rbdo.Problem(
    ...     lambda load, area: {"stress": load / area},
    ...     design={"area": rbdo.Design(5, lower=1, upper=10)},
    ...     inputs={"load": rbdo.Normal(mean=100, std=10)},
    ... )
    >>> part = rbdo.components.StatisticsComp(problem=problem, statistics={"spread": "std(stress)"})
    >>> top = om.Problem(reports=False)
    >>> _ = top.model.add_subsystem("statistics", part, promotes=["*"])
    >>> top.setup().run_model()
    >>> round(top.get_val("spread").item(), 1)
    2.0
    """

    terms: Mapping[str, Array]
    start: Array
    units: Mapping[str, str | None]
    summarise: Callable[[Array], Summary]

    def initialize(self) -> None:
        declare_study_options(self.options)
        self.options.declare("statistics", types=dict, desc="The formula of each output.")
        self._last: tuple[Array, Summary] | None = None
        self._closer: Callable[[], object] | None = None

    @property
    def runs(self) -> int:
        return self.follower.study.evaluator.runs

    @property
    def has_run(self) -> bool:
        return self._last is not None

    def formulas(self, study: Study) -> Mapping[str, Array]:
        """The terms of each output."""
        return {
            name: study.binder.summary(text) for name, text in self.options["statistics"].items()
        }

    def asked(self) -> list[str]:
        """The formulas that it needs, besides the problem's own."""
        return list(self.options["statistics"].values())

    def release(self) -> None:
        """End the workers and unlock the store. Later runs are made in place, and not stored."""
        if self._closer:
            self._closer()

    def cleanup(self) -> None:
        self.release()
        super().cleanup()

    @contextmanager
    def released_on_error(self) -> Iterator[None]:
        """A setup that fails must not keep the store from the next try."""
        try:
            yield
        except BaseException:
            self.release()
            raise

    def _open(self, method: Method) -> Session:
        self.release()
        problem, options = self.options["problem"], run_options(self.options)
        if options["out"] is not None:
            gc.collect()  # a problem that was dropped lives on in cycles, and holds its store
        stack, asked = ExitStack(), self.asked()
        self._closer = weakref.finalize(self, stack.close)
        seed, question = self.options["seed"], ["component", asked]
        return stack.enter_context(
            open_session(problem, method, seed, question, options, statistics=asked)
        )

    def prepare(self) -> None:
        """Set the outputs' `terms`, the `units`, the design at the `start`, and `summarise`."""
        method = chosen(self.options["method"], self.options["problem"])
        require_continuous(self.options["problem"], "A driver of your own")
        for name in self.options["problem"].space.intervals:
            raise ProblemError(
                f"{name} is an interval, and a driver of your own cannot follow its worst case. "
                "Use rbdo.solve, or ReliabilityDriver."
            )
        session = self._open(method)
        self.follower, study = Follower(session), session.study
        formulas = self.formulas(study)
        self.units = units_of(study, formulas, self.options["units"])
        parts = [part for array in formulas.values() for part in array.flat]
        session.initial, _ = initial_values(parts, study.first, self.follower.estimate)
        self.terms = {
            n: each(lambda t: substitute(t, session.initial), a) for n, a in formulas.items()
        }
        self.start = study.first.design
        self.summarise = partial(self.follower.summary, statistics=statistics_of(parts))

    def defined(self, values: Array, is_slope: bool) -> Array:
        """The values or slopes as a driver is to see them."""
        return values

    def setup(self) -> None:
        self._design = self.options["problem"].space.design
        if not len(self._design):
            raise ProblemError("StatisticsComp needs a problem with design variables.")
        with self.released_on_error():
            self.prepare()
        self._last, units = None, self.units
        for name, start in self._design.named(self.start).items():
            self.add_input(variable_name(name), val=start, units=units.get(name))
        for name, array in self.terms.items():
            self.add_output(
                variable_name(name), val=np.zeros(array.shape or 1), units=units.get(name)
            )
        self.declare_partials("*", "*")

    def _vector(self, inputs: Any, part: Callable[[Array], Array]) -> Array:
        values = {n: part(inputs[variable_name(n)]) for n in self._design.places}
        return self._design.flat(values, relaxed=True)

    def _summary(self, inputs: Any) -> Summary:
        design = self._vector(inputs, np.real)
        if self._last is None or not np.array_equal(design, self._last[0]):
            self._last = design, self.summarise(design)
        return self._last[1]

    def compute(self, inputs: Any, outputs: Any) -> None:
        summary = self._summary(inputs)
        for name, array in self.terms.items():
            values = self.defined(np.array([summary.value(t) for t in array.flat]), False)
            if self.under_complex_step:  # the model is real, so the step goes by the gradient
                slopes = self.defined(summary.jacobian([*array.flat]), True)
                values = values + 1j * (slopes @ self._vector(inputs, np.imag))
            outputs[variable_name(name)] = values.reshape(array.shape or 1)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        arrays = self.terms.values()
        jacobian = self._summary(inputs).jacobian([part for array in arrays for part in array.flat])
        ends = np.cumsum([array.size for array in arrays])[:-1]
        for output, block in zip(
            self.terms, np.split(self.defined(jacobian, True), ends), strict=True
        ):
            for name, places in self._design.places.items():
                partials[variable_name(output), variable_name(name)] = block[:, places.ravel()]

"""Design variables in, statistics out."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import openmdao.api as om

from rbdo.analysis.follower import Follower
from rbdo.analysis.initial import initial_values
from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.formulas.binding import each
from rbdo.formulas.terms import statistics_of, substitute
from rbdo.methods.catalogue import chosen
from rbdo.methods.method import Method
from rbdo.problem.problem import Problem
from rbdo.study.study import Study
from rbdo.study.summary import Summary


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
    options.declare("units", default={}, types=dict, desc="Units of inputs and outputs, by name.")


def variable_name(name: str) -> str:
    """OpenMDAO keeps the dot for its paths, so `bars.area` is the variable `bars:area`."""
    return name.replace(".", ":")


class StatisticsComp(om.ExplicitComponent):
    """One input per design variable, and one output per formula, with analytic partials.

    Outputs are deterministic and smooth. Designs within a quarter of a standard deviation of one
    that was analysed reuse its runs. `runs` counts the model's runs so far.
    """

    terms: Mapping[str, Array]
    start: Array
    summarise: Callable[[Array], Summary]

    def initialize(self) -> None:
        declare_study_options(self.options)
        self.options.declare("statistics", types=dict, desc="The formula of each output.")
        self._last: tuple[Array, Summary] | None = None

    @property
    def runs(self) -> int:
        return self.follower.study.runner.runs

    @property
    def has_run(self) -> bool:
        return self._last is not None

    def formulas(self, study: Study) -> Mapping[str, Array]:
        """The terms of each output."""
        return {
            name: study.binder.summary(text) for name, text in self.options["statistics"].items()
        }

    def prepare(self) -> None:
        """Set the `terms` of each output, the design at the `start`, and how to `summarise` one."""
        study = Study(self.options["problem"], self.options["seed"])
        self.follower = Follower(study, chosen(self.options["method"], study.problem))
        formulas = self.formulas(study)
        parts = [part for array in formulas.values() for part in array.flat]
        study.initial, _ = initial_values(parts, study.first, self.follower.approximate)
        self.terms = {
            n: each(lambda t: substitute(t, study.initial), a) for n, a in formulas.items()
        }
        self.start = study.first.design
        self.summarise = partial(self.follower.summary, statistics=statistics_of(parts))

    def defined(self, values: Array, is_slope: bool) -> Array:
        """The values or slopes as a driver is to see them."""
        return values

    def setup(self) -> None:
        self._design, units = self.options["problem"].space.design, self.options["units"]
        if not len(self._design):
            raise ProblemError("StatisticsComp needs a problem with design variables.")
        self.prepare()
        self._last = None
        for name, start in self._design.named(self.start).items():
            self.add_input(variable_name(name), val=start, units=units.get(name))
        for name, array in self.terms.items():
            self.add_output(
                variable_name(name), val=np.zeros(array.shape or 1), units=units.get(name)
            )
        self.declare_partials("*", "*")

    def _summary(self, inputs: Any) -> Summary:
        design = self._design.flat(
            {name: inputs[variable_name(name)] for name in self._design.places}
        )
        if self._last is None or not np.array_equal(design, self._last[0]):
            self._last = design, self.summarise(design)
        return self._last[1]

    def compute(self, inputs: Any, outputs: Any) -> None:
        summary = self._summary(inputs)
        for name, array in self.terms.items():
            values = np.reshape([summary.value(t) for t in array.flat], array.shape or 1)
            outputs[variable_name(name)] = self.defined(values, False)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        arrays = self.terms.values()
        jacobian = self._summary(inputs).jacobian([part for array in arrays for part in array.flat])
        ends = np.cumsum([array.size for array in arrays])[:-1]
        for output, block in zip(
            self.terms, np.split(self.defined(jacobian, True), ends), strict=True
        ):
            for name, places in self._design.places.items():
                partials[variable_name(output), variable_name(name)] = block[:, places.ravel()]

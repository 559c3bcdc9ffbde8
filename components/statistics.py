"""Design variables in, statistics out."""

from collections.abc import Mapping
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


class StatisticsComp(om.ExplicitComponent):
    """One input per design variable, and one output per formula, with analytic partials.

    Outputs are deterministic and smooth. Designs within a quarter of a standard deviation of one
    that was analysed reuse its runs. `runs` counts the model's runs so far.
    """

    def initialize(self) -> None:
        declare_study_options(self.options)
        self.options.declare("statistics", types=dict, desc="The formula of each output.")

    @property
    def runs(self) -> int:
        return self._study.runner.runs

    def formulas(self, study: Study) -> Mapping[str, Array]:
        """The terms of each output."""
        return {
            name: study.binder.summary(text) for name, text in self.options["statistics"].items()
        }

    def setup(self) -> None:
        self._study = study = Study(self.options["problem"], self.options["seed"])
        self._follower = Follower(study, chosen(self.options["method"], study.problem))
        self._design, units = study.space.design, self.options["units"]
        if not len(self._design):
            raise ProblemError("StatisticsComp needs a problem with design variables.")
        formulas = self.formulas(study)
        terms = [part for array in formulas.values() for part in array.flat]
        known, _ = initial_values(terms, study.first, self._follower.approximate)
        self._terms = {n: each(lambda t: substitute(t, known), a) for n, a in formulas.items()}
        self._statistics = statistics_of(terms)
        self._last: Summary | None = None
        for name, start in self._design.named(self._design.start).items():
            self.add_input(name, val=start, units=units.get(name))
        for name, array in self._terms.items():
            self.add_output(name, val=np.zeros(array.shape or 1), units=units.get(name))
        self.declare_partials("*", "*")

    def _summary(self, inputs: Any) -> Summary:
        design = self._design.flat({name: inputs[name] for name in self._design.places})
        if self._last is None or not np.array_equal(design, self._last.state.design):
            self._last = self._follower.summary(design, self._statistics)
        return self._last

    def compute(self, inputs: Any, outputs: Any) -> None:
        summary = self._summary(inputs)
        for name, array in self._terms.items():
            outputs[name] = np.reshape([summary.value(t) for t in array.flat], outputs[name].shape)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        arrays = self._terms.values()
        jacobian = self._summary(inputs).jacobian([part for array in arrays for part in array.flat])
        blocks = np.split(jacobian, np.cumsum([array.size for array in arrays])[:-1])
        for output, block in zip(self._terms, blocks, strict=True):
            for name, places in self._design.places.items():
                partials[output, name] = block[:, places.ravel()]

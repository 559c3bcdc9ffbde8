"""A goal's screening at designs, as options for the global search."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ProblemError
from rbdo.optimization.contenders import Option
from rbdo.optimization.screening import Screening
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.approximation import Approximation
from rbdo.study.goal import Goal


class ScreenedDesigns:
    def __init__(self, goal: Goal, approximation: Approximation) -> None:
        self.goal, self.approximation, self._study = goal, approximation, approximation.study
        self._screening = Screening(goal.driven, goal.levels, approximation)

    def options(self, designs: Sequence[Array] | Array, with_errors: bool = True) -> list[Option]:
        """One for each design. Where a distribution is invalid, its values are endless."""
        inputs: dict[int, InputsAtDesign] = {}
        for k, design in enumerate(designs):
            with suppress(ProblemError):
                inputs[k] = self._study.inputs_at(design)
        values = np.full((len(designs), len(self.goal.driven)), np.inf)
        errors = np.zeros(values.shape)
        if inputs:
            found = self._screening.values([*inputs.values()], with_errors)
            values[[*inputs]], errors[[*inputs]] = found
        return [Option(*row) for row in zip(designs, values, errors, strict=True)]

    def decisive_point(self, option: Option, rng: np.random.Generator) -> Array:
        """Where a run says most about a design: near a limit state that may bind, or else at random."""
        may_bind = np.append(True, (np.abs(option.values) < option.errors)[1:])
        formulas = list(compress(self.goal.driven, may_bind))
        return self._screening.decisive_point(self._study.inputs_at(option.design), formulas, rng)

"""Find, by a few runs, the elements of constraints that the scatter does not reach.

A component often computes a geometric limit beside a stress, so the connections cannot tell. Such a
limit must be a plain one: its probability jumps from 0 to 1, and no run can confirm that.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from rbdo.arrays import Array
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.problem.problem import Problem

_ROUNDING = 1e-12
_FAR_PAIRS = 3
_BEYOND_THE_RISK = 0.5
"""How many standard deviations further out than the least risk's the far runs lie."""


class ScatterTest:
    """Runs the model at one design, with different values of the scattered inputs."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.runs = problem, 0
        self._random = np.random.default_rng(seed)

    def unchanged(
        self, suspects: Mapping[str, Array], design: Array, risk: float | None = None
    ) -> dict[str, Array]:
        """Which of the suspected elements, by response, are the same in two ordinary runs.

        With a `risk`, runs far in the tails must agree too, as scatter may act only there.
        """
        inputs = InputsAtDesign(self.problem.space, design)
        normals = self._random.standard_normal((2, inputs.count))
        if risk is not None:
            reach = _BEYOND_THE_RISK + abs(special.ndtri(risk))
            far = self._random.choice([-reach, reach], (_FAR_PAIRS, inputs.count))
            normals = np.vstack([normals, np.unique(np.vstack([far, -far]), axis=0)])
        left, found = dict(suspects), []
        for point in inputs.points(normals):
            if not any(mask.any() for mask in left.values()):
                break
            found += self._run(point)
            for name in left if found else ():
                first, last = found[0][name], found[-1][name]
                left[name] = left[name] & np.isclose(first, last, rtol=_ROUNDING, atol=0)
        return {name: mask & (len(found) > 1) for name, mask in left.items()}

    def _run(self, point: Array) -> list[Mapping[str, Array]]:
        """The responses, unless the run fails. The study itself reports a model that fails."""
        self.runs += 1
        with suppress(Exception):
            found = self.problem.simulator(**arguments_at(self.problem, point))
            return [{name: np.ravel(value) for name, value in found.items()}]
        return []


def is_steady(values: Array, designs: Sequence[Array]) -> bool:
    """Whether runs agree in their `values` wherever they agree in every column of `designs`."""
    good = np.isfinite(values)
    rows = np.column_stack([good, *designs])[good]
    _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.allclose(values[good], values[good][first][group], rtol=_ROUNDING, atol=0)


def arguments_at(problem: Problem, point: Array) -> dict[str, Array]:
    named = problem.call.named(problem.argument_map(point[None])[0])
    return {name: value for name, value in named.items() if name != problem.call.seed}

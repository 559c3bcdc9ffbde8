"""Test a model's derivatives against its values, before any surrogate relies on them.

One short step in all arguments at once tests every derivative. Only a miss costs more runs: the
arguments are then halved until one is left.
"""

from collections.abc import Sequence
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from rbdo.arrays import Array
from rbdo.errors import ModelError, ProblemError
from rbdo.simulators.outputs import output_labels
from rbdo.study.study import Study

STEP = 0.02
"""In standard deviations: short enough for the trapezoid rule, and long beside a solver's noise."""
_OFF_CENTRE = 1.0  # at the means, symmetry can make a wrong derivative zero too
_SUSPECT, _WRONG = 0.01, 0.2  # of a response's change; between them a derivative is only rough
_LONGER = 4  # over so many steps a wrong derivative misses in proportion, and noise does not
_IN_PROPORTION = 0.25
_ROUNDING = 1e-10

# Only saves time: a second test would take the same runs, and find the same.
_tested: WeakKeyDictionary[Study, set[int]] = WeakKeyDictionary()


def require_sound_derivatives(study: Study, outputs: Sequence[int]) -> None:
    """Raise a ModelError that names a wrong derivative of some outputs. Warn of a rough one."""
    tested = _tested.setdefault(study, set())
    new = [output for output in outputs if output not in tested]
    tested.update(new)
    if not new:
        return
    study.run(ends := trial_step(study), True)
    start, end = study.arguments(ends)
    for output in new:
        test = _Test(study, output, start, end - start)
        if abs(test.miss(test.step)) > _SUSPECT * test.size:
            test.explain()


def trial_step(study: Study) -> Array:
    """The two points between which derivatives are tested. They are the same in every call."""
    rng, inputs, design = study.same_rng(), study.first, study.space.design
    u = rng.uniform(-_OFF_CENTRE, _OFF_CENTRE, inputs.count)

    def signed(count: int) -> Array:
        return STEP * rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count)

    there, by_design = inputs, signed(len(design)) * inputs.spreads[inputs.count :][: len(design)]
    by_design *= ~design.is_discrete
    far = inputs.design + _LONGER * by_design
    by_design *= np.where((design.lower <= far) & (far <= design.upper), 1, -1)
    with suppress(ProblemError):
        there = study.inputs_at(np.clip(inputs.design + by_design, design.lower, design.upper))
    start, end = inputs.points(np.array([u, u + signed(inputs.count)]))
    end[inputs.count :] = there.fixed
    return np.array([start, end])


class _Test:
    """One output along a `step` from `start`. `size` is the change that such a step is apt to make."""

    def __init__(self, study: Study, output: int, start: Array, step: Array) -> None:
        self.study, self.output, self.start, self.step = study, output, start, step
        self.value = study.evaluator(start[None])[0, output]
        self.slopes = study.evaluator.slopes(start[None], output)[0]
        stated = np.linalg.norm(self.slopes * step)
        self.size = np.max([stated, abs(self.change(step)), _ROUNDING * abs(self.value) / _SUSPECT])

    def change(self, step: Array) -> float:
        return float(
            self.study.evaluator((self.start + step)[None], True)[0, self.output] - self.value
        )

    def miss(self, step: Array) -> float:
        """The true change less that which the derivatives give. NaN if there are none."""
        change = self.change(step)
        there = self.study.evaluator.slopes((self.start + step)[None], self.output)
        return change - float((self.slopes + there[0]) @ step) / 2

    def along(self, names: Sequence[str]) -> Array:
        found = np.zeros(len(self.step))
        for name in names:
            columns = self.study.arguments.places(name)
            found[columns] = self.step[columns]
        return found

    def culprit(self) -> str:
        names, miss = list(self.study.problem.call.places), self.miss(self.step)
        while half := len(names) // 2:
            first = self.miss(self.along(names[:half]))
            is_first = abs(first) >= abs(miss - first)
            names, miss = (names[:half], first) if is_first else (names[half:], miss - first)
        return names[0]

    def explain(self) -> None:
        """Name the argument whose derivative misses, unless the miss is noise or a kink."""
        step = self.along([name := self.culprit()])
        miss = self.miss(step)
        if not abs(self.miss(_LONGER * step) / _LONGER - miss) < _IN_PROPORTION * abs(miss):
            return
        # The elements' misses may have cancelled, so go up all their slopes too.
        uphill = np.where(self.slopes * step < 0, -step, step) * (step != 0)
        if ((uphill * step)[self.study.arguments.random :] >= 0).all():
            lengths = np.linalg.norm(self.slopes * step), self.slopes @ uphill
            if abs(self.miss(uphill)) * lengths[0] > abs(miss) * lengths[1]:
                step, miss = uphill, self.miss(uphill) * lengths[0] / lengths[1]
        true, response = self.change(step), output_labels(self.study.evaluator.layout)[self.output]
        text = (
            f"The derivative of {response!r} by {name!r} does not match the model's values. "
            f"Over a short step it gives a change of {true - self.miss(step):.4g}, but the runs "
            f"differ by {true:.4g}."
        )
        if abs(miss) > _WRONG * self.size:
            raise ModelError(f"{text} Mend it, or do without by derivatives=False.")
        self.study.warn(
            f"{text} That may cost runs, and leave gradients and an optimum a little off."
        )

"""The inputs at one design, and the chain rule from their parameters back to that design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbdo.arrays import COMPLEX_STEP, Array
from rbdo.errors import ProblemError
from rbdo.formulas.terms import Term, differentiate, evaluate
from rbdo.inputs.families import Given
from rbdo.inputs.joint import Joint
from rbdo.inputs.margins import Margins
from rbdo.problem.design import plain
from rbdo.problem.space import Block, Space


@dataclass(frozen=True)
class Slopes:
    """Derivatives by each input's four natural parameters, and by each column that is not random."""

    natural: Array
    fixed: Array

    def __add__(self, other: "Slopes") -> "Slopes":
        return Slopes(self.natural + other.natural, self.fixed + other.fixed)

    def __mul__(self, factor: float) -> "Slopes":
        return Slopes(self.natural * factor, self.fixed * factor)


class InputsAtDesign:
    """One design, with the distributions and the formula inputs that it sets.

    The `case` gives each interval a value: by default, its middle.
    """

    def __init__(self, space: Space, design: Array, case: Array | None = None) -> None:
        self.space = space
        self.design = np.array(design, dtype=float)
        self.case = space.cases.mean(axis=0) if case is None else np.array(case, dtype=float)
        self._chosen = np.append(self.design, self.case)
        self.count = space.count
        self._given = [
            {key: self._values(terms) for key, terms in block.parameters.items()}
            for block in space.blocks
        ]
        natural, shapes = np.empty((self.count, 4)), np.empty(self.count, dtype=object)
        for block, given in zip(space.blocks, self._given, strict=True):
            self._validate(block, given)
            natural[block.columns] = _natural(block, given)
            shapes[block.columns] = block.family.shape
        self.margins = Margins(shapes.tolist(), natural, space.labels[: self.count])
        self.joint = Joint(self.margins, space.correlation, space.is_rank)
        self.fixed = np.concatenate([self.design, self._values(space.formulas)])
        for column in np.flatnonzero(~np.isfinite(self.fixed)):
            raise self._invalid(self.count + int(column), "its formula has no finite value")

    def moved(self, design: Array) -> "InputsAtDesign":
        return InputsAtDesign(self.space, design, self.case)

    def in_case(self, case: Array) -> "InputsAtDesign":
        return (
            self
            if np.array_equal(case, self.case)
            else InputsAtDesign(self.space, self.design, case)
        )

    @property
    def named_case(self) -> dict[str, float]:
        return dict(zip(self.space.intervals, self.case.tolist(), strict=True))

    def points(self, u: Array) -> Array:
        """Whole points, one for each row of independent standard normals."""
        found = np.empty((len(u), self.space.width), order="F")
        found[:, : self.count] = self.joint.from_normal(u)
        found[:, self.count :] = self.fixed
        return found

    @cached_property
    def centre(self) -> Array:
        """The point with every input at its mean."""
        return np.concatenate([self.margins.centre, self.fixed])

    @cached_property
    def spreads(self) -> Array:
        """A typical change of each column: a standard deviation, or a tenth of its travel."""
        travel = np.abs(self.fixed_by_design) @ self.space.design.sizes(self.design)
        travel += np.abs(self._fixed_by_chosen[:, len(self.design) :]) @ np.ptp(self.space.cases, 0)
        fallback = np.where(self.fixed != 0, np.abs(self.fixed), 1.0)
        return np.concatenate([self.margins.spread, np.where(travel > 0, travel, fallback) / 10])

    @cached_property
    def limits(self) -> Array:
        """The least and the most of each column that is not random, as far as slopes can tell."""
        bounds, slopes = [self.space.design.lower, self.space.design.upper], self._fixed_by_chosen
        room = np.hstack([bounds, self.space.cases]) - self._chosen
        with np.errstate(invalid="ignore"):
            changes = np.sort(slopes * room[:, None], axis=0)
        return self.fixed + np.where(slopes == 0, 0.0, changes).sum(axis=2)

    def no_slopes(self) -> Slopes:
        return Slopes(np.zeros((self.count, 4)), np.zeros(len(self.fixed)))

    @cached_property
    def natural_by_design(self) -> Array:
        found = np.zeros((self.count, 4, len(self.design)))
        for block, given in zip(self.space.blocks, self._given, strict=True):
            for key, terms in block.parameters.items():
                if any(term.op != "constant" for term in terms):
                    by_parameter = _natural_slope(block, given, key)
                    by_design = self._jacobian(terms)[:, None, : len(self.design)]
                    found[block.columns] += by_parameter[..., None] * by_design
        return found

    @cached_property
    def fixed_by_design(self) -> Array:
        return self._fixed_by_chosen[:, : len(self.design)]

    @cached_property
    def _fixed_by_chosen(self) -> Array:
        own = np.eye(len(self.design), len(self._chosen))
        return np.vstack([own, self._jacobian(self.space.formulas)])

    @cached_property
    def natural_by_moments(self) -> Array:
        """Derivatives of the natural parameters by each input's mean and std, the other held."""
        margins = self.margins
        found = np.zeros((self.count, 4, 2))
        found[:, 0, 0] = 1.0
        found[:, 0, 1] = (margins.location - margins.centre) / margins.spread
        found[:, 1, 1] = margins.scale / margins.spread
        for block, given in zip(self.space.blocks, self._given, strict=True):
            if block.family.follows_moments:
                held = {k: v for k, v in given.items() if k in block.family.forms[0][2:]}
                held |= {"mean": margins.mean[block.columns], "std": margins.std[block.columns]}
                for slot, key in enumerate(("mean", "std")):
                    found[block.columns, :, slot] = _natural_slope(block, held, key)
        return found

    @cached_property
    def moving(self) -> Array:
        """Which columns the design moves."""
        random = self.natural_by_design.any(axis=(1, 2))
        return np.concatenate([random, self.fixed_by_design.any(axis=1)])

    def by_design(self, slopes: Slopes) -> Array:
        through_inputs = np.tensordot(slopes.natural, self.natural_by_design, 2)
        return through_inputs + slopes.fixed @ self.fixed_by_design

    def by_moments(self, slopes: Slopes) -> Array:
        """The derivatives by each input's mean (first row) and standard deviation (second)."""
        return np.einsum("ik,ikm->mi", slopes.natural, self.natural_by_moments)

    def by_name(self, slopes: Slopes) -> dict[str, Any]:
        """The gradient as users see it: by design variable, and by "x.mean" and "x.std"."""
        found = self.space.design.named(self.by_design(slopes))
        # An element with no scatter is varied only if the design moves it; else its slope is
        # unknown. A first bit of scatter has no first-order effect.
        by_value = np.where(self.fixed_by_design.any(axis=1), slopes.fixed, np.nan)
        by_moments = np.hstack([self.by_moments(slopes), [by_value, np.zeros(len(by_value))]])
        tied = self.joint.tied
        by_moments[:, tied[~self.moving[tied]]] = np.nan  # no run varied it alone
        for name in (name for name in self.space.random if name not in self.space.derived):
            for key, values in zip(("mean", "std"), by_moments, strict=True):
                found[f"{name}.{key}"] = plain(values[self.space.places[name]])
        return found

    def _values(self, terms: list[Term]) -> Array:
        return np.array(
            [t.value if t.op == "constant" else evaluate(t, self._variable) for t in terms]
        )

    def _variable(self, leaf: Term) -> float:
        return self._chosen[leaf.value]

    def _jacobian(self, terms: list[Term]) -> Array:
        found = np.zeros((len(terms), len(self._chosen)))
        for row, term in enumerate(terms):
            for leaf, slope in differentiate(term, self._variable).items():
                found[row, leaf.value] = slope
        return found

    def _validate(self, block: Block, given: Given) -> None:
        open_ended = ("lower", "upper") if "sigma" in given else ()
        rules = [
            (np.isfinite(v), f"{k} must be finite") for k, v in given.items() if k not in open_ended
        ]
        for holds, reason in rules + block.family.rules(given):
            for place in np.flatnonzero(~holds):
                shown = ", ".join(f"{key} = {values[place]:g}" for key, values in given.items())
                raise self._invalid(block.columns[place], f"{reason}, but it has {shown}")

    def _invalid(self, column: int, reason: str) -> ProblemError:
        message = f"inputs.{self.space.labels[column]}: {reason}."
        if len(self.case):
            message += f" That is with {self.named_case}."
        if not np.array_equal(self.design, self.space.design.start):
            design = self.space.design.named(self.design)
            message += f" That is at the design {design}; tighten the bounds to keep it out."
        return ProblemError(message)


def _natural(block: Block, given: Given) -> Array:
    with np.errstate(all="ignore"):
        parts = block.family.natural(given)
    return np.stack([np.broadcast_to(part, len(block.columns)) for part in parts], axis=1)


def _natural_slope(block: Block, given: Given, key: str) -> Array:
    stepped = given | {key: given[key] + 1j * COMPLEX_STEP}
    return _natural(block, stepped).imag / COMPLEX_STEP

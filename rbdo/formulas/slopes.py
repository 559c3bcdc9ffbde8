"""The derivatives of a term at many points, by one pass back through its steps."""

from collections.abc import Callable, Mapping

import numpy as np

from rbdo.arrays import COMPLEX_STEP, Array
from rbdo.formulas.terms import LEAVES, OPERATIONS, Term, evaluate_steps

_STEP = 1e-6  # of an operand, for a function that carries no complex step


def slopes_on_points(
    root: Term, points: Array, outputs: Mapping[int, Array], of_output: Callable[[int], Array]
) -> Array:
    """A term's derivatives by each column, at each row of `points`.

    `outputs[column]` is that output there, and `of_output(column)` its own derivatives.
    """
    values = evaluate_steps(
        root, lambda leaf: points[:, leaf.value] if leaf.op == "point" else outputs[leaf.value]
    )
    found, rates = np.zeros(points.shape), {root: np.ones(len(points))}
    with np.errstate(all="ignore"):
        for step in reversed(root.steps):
            rate = rates.pop(step, None)
            if rate is None or not rate.any():  # such as a part of a system that decides nowhere
                continue
            if step.op == "point":
                found[:, step.value] += rate
            elif step.op in LEAVES:
                found += rate[:, None] * of_output(step.value)
            else:
                for operand, partial in _partials(step, values):
                    rates[operand] = rates.get(operand, 0.0) + np.where(rate, rate * partial, 0.0)
    return found


def _partials(step: Term, values: Mapping[Term, Array]) -> list[tuple[Term, Array | float]]:
    """Sums and extremes can have thousands of operands, so they are not stepped one by one."""
    operands = [values[operand] for operand in step.args]
    varying = [(k, operand) for k, operand in enumerate(step.args) if operand.op != "constant"]
    if step.op == "add":
        return [(operand, 1.0) for _, operand in varying]
    if step.op in ("min", "max", "any", "all"):
        deciding = (np.array(np.broadcast_arrays(*operands)) == values[step]).argmax(axis=0)
        return [(operand, 1.0 * (deciding == k)) for k, operand in varying]

    def moved(k: int, by: Array | complex) -> list[Array]:
        return [*operands[:k], operands[k] + by, *operands[k + 1 :]]

    def partial(k: int) -> Array:
        if step.op != "apply":
            return np.imag(OPERATIONS[step.op](*moved(k, 1j * COMPLEX_STEP))) / COMPLEX_STEP
        by = _STEP * np.where(operands[k], np.abs(operands[k]), 1.0)
        return (step.value(*moved(k, by)) - step.value(*moved(k, -by))) / (2 * by)

    return [(operand, partial(k)) for k, operand in varying]

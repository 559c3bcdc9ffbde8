"""A Gaussian process about a trend, for one or many responses."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from rbdo.arrays import Array
from rbdo.surrogate.gaussian_process import GaussianProcess, in_blocks

_TUNING_RUNS = 200  # tuning costs the cube of this, and more runs hardly move the lengths
_CONTEST_RUNS = 110  # and so many tell which of several kernels is worth tuning
_EFFORT, _SETTLED = 30, 3e-4  # evaluations of the likelihood; a gain per run that ends them
_LENGTH_RANGE = np.log([0.01, 150])  # as multiples of the usual length
_NUGGET_RANGE = np.log([1e-10, 3])
_STARTS = np.log([(length, nugget) for length in (0.07, 0.3, 1.5) for nugget in (1e-6, 2e-3)])
_LEAST_FREE = 1e-9  # of a run's precision, which rounding may take where a term fits that run alone


@dataclass(frozen=True, eq=False)
class Kernel:
    """Gaussian if `smooth`, else Matérn 5/2. `nugget` absorbs noise.

    Distance counts along each input, over its length, and along each column of `ridges`. So it
    can follow a resonance or a kink that runs at an angle to the inputs.
    """

    smooth: bool
    lengths: Array
    nugget: float
    ridges: Array

    @property
    def parameters(self) -> Array:
        return np.concatenate([np.log(self.lengths), [np.log(self.nugget)], self.ridges.ravel()])

    def with_parameters(self, parameters: Array) -> "Kernel":
        lengths, nugget, ridges = np.split(parameters, len(self.lengths) + np.arange(2))
        ridges = ridges.reshape(self.ridges.shape)
        return Kernel(self.smooth, np.exp(lengths), float(np.exp(nugget[0])), ridges)

    def correlations(self, found: Array) -> Array:
        """At some squared distances, which it overwrites."""
        if self.smooth:
            found *= -0.5
            return np.exp(found, out=found)
        found *= 5  # in place from here, since sampling spends most of its time on these lines
        distance = np.sqrt(np.abs(found, out=found))
        found /= 3
        found += distance
        found += 1
        found *= np.exp(np.negative(distance, out=distance), out=distance)
        return found

    def rates(self, squares: Array) -> Array:
        """Minus twice the derivative by the squared distance."""
        if self.smooth:
            return np.exp(-squares / 2)
        distance = np.sqrt(5 * np.abs(squares))
        return 5 / 3 * (1 + distance) * np.exp(-distance)


def plain_kernel(smooth: bool, count: int) -> Kernel:
    """Its lengths are a little over the distance between two runs, and it allows for no noise."""
    lengths, nugget = np.full(count, 2 * np.sqrt(count)), float(np.exp(_NUGGET_RANGE[0]))
    return Kernel(smooth, lengths, nugget, np.empty((count, 0)))


class Distances:
    """Squared ones, by a kernel's measure, from any points (rows) to some `runs` (columns)."""

    def __init__(self, kernel: Kernel, runs: Array) -> None:
        self._kernel, self._middle = kernel, runs.mean(axis=0)
        own = self.extended(runs)
        self.right = np.column_stack([-2 * own[:, :-2], own[:, -1], own[:, -2]]).T
        self.among_runs = own @ self.right

    def __call__(self, points: Array) -> Array:
        return self.extended(points) @ self.right

    def extended(self, points: Array) -> Array:
        """The coordinates in which distance is plain, their squares' sum, and a 1."""
        kernel, count = self._kernel, points.shape[1]
        found = np.ones((len(points), count + kernel.ridges.shape[1] + 2), order="F")
        np.subtract(points, self._middle, out=found[:, :count])
        found[:, count:-2] = found[:, :count] @ kernel.ridges
        found[:, :count] /= kernel.lengths
        found[:, -2] = np.einsum("pi,pi->p", found[:, :-2], found[:, :-2])
        return found


class Kriging:
    """Universal Kriging of `y` (n, responses) at `t` (n, inputs), about the trend `basis` (n, terms).

    The responses share the kernel, and each has its own variance.
    """

    def __init__(self, kernel: Kernel, t: Array, basis: Array, y: Array) -> None:
        self.kernel, self.t, self.basis, self.y = kernel, t, basis, y
        self._squares = Distances(kernel, t)
        matrix = kernel.correlations(self._squares.among_runs.copy())
        matrix.flat[:: len(t) + 1] += kernel.nugget
        self._process = process = GaussianProcess(matrix, basis, y)
        self.coefficients, self.variances = process.coefficients, process.squares / process.freedom

    @property
    def weights(self) -> Array:
        return self._process.weights

    @cached_property
    def _precisions(self) -> Array:
        """One over each run's variance given the others, for a process of unit variance."""
        least = _LEAST_FREE * self._process.known_trend_precisions
        return np.maximum((self._process.precision_root**2).sum(axis=0), least)

    def loo_residuals(self) -> Array:
        """The leave-one-out errors, by the formula of Dubrule (1983)."""
        return self.weights / self._precisions[:, None]

    @property
    def deviance(self) -> float:
        """Minus twice the restricted log likelihood, per response."""
        process = self._process
        volume = process.log_determinant + process.trend_log_determinant
        return float(process.freedom * np.log(self.variances).mean() + volume)

    def deviance_slopes(self) -> Array:
        """Its derivatives by the kernel's `parameters`."""
        kernel, t = self.kernel, self.t - self.t.mean(axis=0)
        scaled = self.weights / np.sqrt(self.variances * len(self.variances))
        root = self._process.precision_root
        pull = root.T @ root - scaled @ scaled.T
        pulled = pull * kernel.rates(self._squares.among_runs)
        moments = 2 * t.T @ (pulled.sum(axis=1)[:, None] * t - pulled @ t)
        by_lengths, by_ridges = np.diag(moments) / kernel.lengths**2, -moments @ kernel.ridges
        return np.concatenate([by_lengths, [kernel.nugget * np.trace(pull)], by_ridges.ravel()])

    def main_directions(self, count: int) -> Array:
        """The directions (columns) along which the process changes most: its active subspace."""
        rates, weights = self.kernel.rates(self._squares.among_runs), self.weights[:, :1]
        slopes = (rates @ (weights * self.t) - self.t * (rates @ weights)) / self.kernel.lengths**2
        return np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1][:, :count]

    def mean(self, t: Array, basis: Array, responses: Array) -> Array:
        kernel, weights = self.kernel, self.weights[:, responses]
        if len(responses) > len(
            self.t
        ):  # then the result is the larger, and is best made only once
            both = np.hstack([basis, kernel.correlations(self._squares(t))])
            return (np.vstack([self.coefficients[:, responses], weights]).T @ both.T).T
        process = in_blocks(
            lambda rows: kernel.correlations(rows @ self._squares.right) @ weights,
            len(self.t),
            self._squares.extended(t),
        )
        return basis @ self.coefficients[:, responses] + process

    def slopes(self, t: Array, response: int) -> Array:
        """The gradient of the process, without its trend, at each row."""
        pulls, kernel = self.kernel.rates(self._squares(t)) * self.weights[:, response], self.kernel
        towards = pulls @ self.t - pulls.sum(axis=1, keepdims=True) * t
        return towards / kernel.lengths**2 + towards @ kernel.ridges @ kernel.ridges.T

    def spread(self, t: Array, basis: Array, responses: Array) -> Array:
        """The standard deviation of a new run about `mean`, noise included.

        The process's variance is the one that the nearest runs show when each is left out. So it
        is larger along a kink.
        """
        return in_blocks(partial(self._spread, responses), len(self.t), t, basis)

    def _spread(self, responses: Array, t: Array, basis: Array) -> Array:
        squares = self._squares(t)
        nearness = 1 / (squares**2 + 1e-30)
        shown = self.weights[:, responses] ** 2 / self._precisions[:, None]
        variances = nearness @ shown / nearness.sum(axis=1, keepdims=True)
        share = self._process.unexplained(self.kernel.correlations(squares), basis)
        return np.sqrt((share[:, None] + self.kernel.nugget) * variances)


def tuned(smooth: bool, t: Array, basis: Array, y: Array) -> Kriging:
    """The likeliest process that has no ridge."""
    usual = plain_kernel(smooth, t.shape[1])
    starts = [
        replace(usual, lengths=usual.lengths * length, nugget=nugget)
        for length, nugget in np.exp(_STARTS)
    ]
    return _likeliest(starts, t, basis, y)


def with_ridges(process: Kriging, count: int) -> Kriging:
    """The likeliest process with some ridges, which start along its main directions."""
    kernel, directions = process.kernel, process.main_directions(count)
    ridges = directions * np.sqrt(kernel.lengths**-2 @ directions**2)
    half = np.sqrt(0.5)  # of the squared distance along them goes to the ridges
    start = replace(kernel, lengths=kernel.lengths / half, ridges=half * ridges)
    return _likeliest([start], process.t, process.basis, process.y)


def with_other_smoothness(process: Kriging) -> Kriging:
    start = replace(process.kernel, smooth=not process.kernel.smooth)
    return _likeliest([start], process.t, process.basis, process.y)


def finished(process: Kriging) -> Kriging:
    """The winner of a contest, tuned on more of the runs."""
    if len(process.t) <= _CONTEST_RUNS:
        return process
    return retuned(process.kernel, process.t, process.basis, process.y, _EFFORT // 2)


def retuned(kernel: Kernel, t: Array, basis: Array, y: Array, effort: int) -> Kriging:
    """From a kernel that suited earlier runs, by about so many evaluations of the likelihood."""
    return _likeliest([kernel], t, basis, y, effort, _TUNING_RUNS)


def _likeliest(
    starts: list[Kernel],
    t: Array,
    basis: Array,
    y: Array,
    effort: int = _EFFORT,
    runs: int = _CONTEST_RUNS,
) -> Kriging:
    count, most = t.shape[1], max(runs, 2 * basis.shape[1])
    rows = np.linspace(0, len(t) - 1, min(most, len(t))).round().astype(int)
    usual = np.log(plain_kernel(True, count).lengths[0])

    def on_some(kernel: Kernel) -> Kriging:
        return Kriging(kernel, t[rows], basis[rows], y[rows])

    def objective(parameters: Array) -> tuple[float, Array]:
        process, (cost, slopes) = on_some(start.with_parameters(parameters)), prior(parameters)
        runs = len(rows)
        return (process.deviance + cost) / runs, (process.deviance_slopes() + slopes) / runs

    def prior(parameters: Array) -> tuple[float, Array]:
        """It holds the lengths weakly near each other and the usual, and a ridge near unit size."""
        logs, ridges = parameters[:count], parameters[count + 1 :]
        apart, off = logs - logs.mean(), (logs.mean() - usual) / 2
        cost = apart @ apart / 2 + off**2 + count * ridges @ ridges
        return cost, np.concatenate([apart + off / count, [0], 2 * count * ridges])

    def cost(kernel: Kernel) -> float:
        return on_some(kernel).deviance + prior(kernel.parameters)[0]

    start = min(starts, key=cost) if len(starts) > 1 else starts[0]
    bounds = [usual + _LENGTH_RANGE] * count + [_NUGGET_RANGE] + [(None, None)] * start.ridges.size
    found = optimize.minimize(
        objective,
        start.parameters,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": effort, "ftol": _SETTLED},
    )
    return Kriging(start.with_parameters(found.x), t, basis, y)

"""A study with a sampled truth. Nothing here uses rbdo, but to state the problem.

A *generator* is a function of a NumPy generator that returns a `Case`. Its model takes numbers, or
arrays with one entry for each sample. An array response then has its elements on the last axis.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import cluster, optimize, special, stats

import rbdo

BLOCK = 2**13  # samples at once, few enough to stay in the cache


@dataclass(frozen=True)
class Law:
    """Normal, LogNormal, Gumbel, Weibull, Uniform, or a Flag that is 0 or 1. `mean` may name a
    design variable."""

    family: str
    mean: float | str
    std: float | None = None
    cov: float | None = None

    def stated(self):
        if self.family == "Flag":
            return rbdo.Discrete(values=[0, 1], probabilities=[1 - self.mean, self.mean])
        scatter = {"cov": self.cov} if self.std is None else {"std": self.std}
        return getattr(rbdo, self.family)(mean=self.mean, **scatter)

    def at(self, u, design):
        mean = design.get(self.mean, self.mean)
        if self.family == "Flag":
            return 1.0 * (special.ndtr(-u) < mean)
        std = self.cov * mean if self.std is None else self.std
        if self.family == "Normal":
            return mean + std * u
        if self.family == "Uniform":
            return mean + std * 12**0.5 * (special.ndtr(u) - 0.5)
        if self.family == "Gumbel":
            return mean - std * 6**0.5 / np.pi * (np.euler_gamma + np.log(-special.log_ndtr(u)))
        spread = np.log1p((std / mean) ** 2)
        if self.family == "LogNormal":
            return mean * np.exp(spread**0.5 * u - spread / 2)
        assert self.family == "Weibull"
        power = optimize.brentq(
            lambda p: special.gammaln(1 + 2 * p) - 2 * special.gammaln(1 + p) - spread, 1e-4, 20
        )
        return mean / special.gamma(1 + power) * (-special.log_ndtr(-u)) ** power


@dataclass(frozen=True)
class Statistic:
    """Of a response: "mean", "std", "quantile" or "cvar" at a `level`, or "probability" that it
    exceeds that. Of an array, "probability" is each element's, and "any" that of the system."""

    kind: str
    response: str
    level: float | None = None

    def __str__(self):
        name, level = self.response, self.level and float(self.level)
        return {
            "probability": f"probability({name} > {level})",
            "any": f"probability(any({name} > {level}))",
        }.get(self.kind, f"{self.kind}({name}{'' if level is None else f', {level}'})")


@dataclass(frozen=True)
class Case:
    """An analysis of what it `asks`, or a design with some `limits`, each a statistic and its most.

    An input that is text is the design variable of that name. `design` holds each one's start and
    bounds, or its start and its catalogue. The objective is the `cost`, a formula of the design
    variables, plus any statistic `loss`. `options` are the default method's.
    """

    model: Callable
    inputs: dict[str, Law | str]
    asks: list[Statistic] = field(default_factory=list)
    design: dict[str, tuple] = field(default_factory=dict)
    cost: str = "0"
    loss: Statistic | None = None
    limits: list[tuple[Statistic, float]] = field(default_factory=list)
    derivatives: bool = False
    known: dict | None = None
    options: dict = field(default_factory=dict)

    def problem(self):
        inputs = {
            n: law if isinstance(law, str) else law.stated() for n, law in self.inputs.items()
        }
        goal = {
            "design": {name: _variable(*given) for name, given in self.design.items()},
            "minimize": self.cost + f" + {self.loss}" * bool(self.loss),
            "subject_to": [f"{statistic} <= {most}" for statistic, most in self.limits],
        }
        model = self._with_slopes if self.derivatives else self.model
        return rbdo.Problem(
            lambda **x: model(**x),
            inputs=inputs,
            derivatives=self.derivatives,
            **goal if self.design else {},
        )

    def _with_slopes(self, **x):
        """By central differences, which count as no runs."""
        steps = 1e-6 * np.eye(len(x))
        up, down = (
            self.model(**dict(zip(x, np.array([*x.values()])[:, None] + by, strict=True)))
            for by in (steps, -steps)
        )
        slopes = {y: dict(zip(x, (up[y] - down[y]) / 2e-6, strict=True)) for y in up}
        return self.model(**x), slopes

    @property
    def count(self):
        return sum(isinstance(law, Law) for law in self.inputs.values())

    def response(self, name, u, design):
        """At standard normals (n, count): (n, elements)."""

        def block(u):
            columns = iter(u.T)
            x = {
                key: np.full(len(u), design[law])
                if isinstance(law, str)
                else law.at(next(columns), design)
                for key, law in self.inputs.items()
            }
            with np.errstate(all="ignore"):
                return np.reshape(self.model(**x)[name], (len(u), -1))

        return np.vstack([block(u[k : k + BLOCK]) for k in range(0, len(u), BLOCK)])

    def level(self, name, probability, design=None):
        """A value that a response, or its largest element, exceeds about so often."""
        values = self.response(name, normals(15, self.count, 0), design or {}).max(axis=1)
        return float(f"{np.quantile(values, 1 - probability):.6g}")

    def truth(self, statistic, design=None, element=0, power=18):
        """By importance sampling of the model itself, with 2**power quasi-random points."""

        def values(u):
            found = self.response(statistic.response, u, design or {})
            return found.max(axis=1) if statistic.kind == "any" else found[:, element]

        centres = np.zeros((1, self.count))
        for stage, width in enumerate((1 + 1.5 / self.count**0.5, 1, 1)):
            u, weights = _mixture(centres, width, 14, stage)
            carried = weights * _statistic(statistic, values(u), weights)[1]
            centres = _centres(u, carried) if carried.any() else centres
        parts = (_mixture(centres, 1, 15, 9 + k) for k in range(2 ** (power - 15)))
        y, weights = np.hstack([[values(u), weights] for u, weights in parts])
        return _statistic(statistic, y, weights / 2 ** (power - 15))[0]


def _variable(start, *rest):
    return rbdo.Design(start, *rest) if len(rest) == 2 else rbdo.Design(start, choices=rest[0])


def normals(power, count, seed):
    return special.ndtri(stats.qmc.Sobol(count, bits=53, rng=seed).random_base2(power))


def _mixture(centres, width, power, seed):
    """Points about each of 8 centres, or about the origin, and their weights. Half are about that."""
    centres = np.vstack(
        [np.resize(centres, (8, centres.shape[1])), np.zeros((8, centres.shape[1]))]
    )
    u = width * normals(power, centres.shape[1], seed) + np.repeat(centres, 2**power // 16, axis=0)
    squares = (u**2).sum(axis=1)
    logs = (u @ centres.T - (centres**2).sum(axis=1) / 2 - squares[:, None] / 2) / width**2
    density = special.logsumexp(logs, axis=1) - np.log(16) - u.shape[1] * np.log(width)
    return u, np.exp(-squares / 2 - density) / len(u)


def _centres(u, carried):
    rng = np.random.default_rng(0)
    picks = u[rng.choice(len(u), 2000, p=carried / carried.sum())]
    with warnings.catch_warnings(action="ignore"):  # of a cluster that is left empty
        return cluster.vq.kmeans2(picks, 8, minit="points", rng=rng)[0]


def _statistic(statistic, y, weights):
    """Its value, and how much each sample carries of it."""
    if statistic.kind in ("probability", "any"):
        return float(weights @ (y > statistic.level)), y > statistic.level
    mean = weights @ y / weights.sum()
    if statistic.kind in ("mean", "std"):
        std = np.sqrt(weights @ (y - mean) ** 2 / weights.sum())
        return float(mean if statistic.kind == "mean" else std), np.abs(y - np.median(y))
    order = np.argsort(-y)
    quantile = y[order[np.searchsorted(np.cumsum(weights[order]), 1 - statistic.level)]]
    excess = weights @ np.maximum(y - quantile, 0) / (1 - statistic.level)
    return float(quantile + excess * (statistic.kind == "cvar")), y >= quantile

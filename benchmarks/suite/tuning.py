"""The studies that guide the method: each rule's effect is measured on these.

Each generator draws its own constants, so that a seed gives another problem of the same kind.
"""

from dataclasses import dataclass, replace

import numpy as np
from case import Case, Law, Statistic
from many_limits import bridge
from scipy import special, stats

GENERATORS = []
FAILS = Statistic("probability", "use", 1.0)


@dataclass(frozen=True)
class Exact(Case):
    """Its one probability has a closed form, where sampling would be too coarse."""

    chance: float = 0.0

    def truth(self, *given, **named):
        return self.chance


def generator(function):
    GENERATORS.append(function)
    return function


def normals(count):
    return {f"x{k}": Law("Normal", 0.0, std=1.0) for k in range(count)}


def stacked(values):
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def of_normals(function):
    return lambda **x: {"y": function(stacked(x.values()))}


def unit(rng, count):
    direction = rng.normal(size=count)
    return direction / np.linalg.norm(direction)


def rare(model, inputs, probability, kind="probability"):
    """An analysis of the chance that y passes a level, which it does about so often."""
    level = Case(model, inputs).level("y", probability)
    return Case(model, inputs, [Statistic(kind, "y", level)])


def of(model, inputs, *statistics):
    return Case(model, inputs, [Statistic(kind, "y", *level) for kind, *level in statistics])


# Analyses


@generator
def bent_plane(rng):
    along, across, bend = unit(rng, 6), unit(rng, 6), rng.uniform(0.3, 0.8)
    return rare(of_normals(lambda u: u @ along + bend * np.sin(u @ across)), normals(6), 1e-3)


@generator
def three_modes(rng):
    axes, gaps = np.array([unit(rng, 4) for _ in range(3)]), rng.uniform(0, 0.4, 3)
    return rare(of_normals(lambda u: (u @ axes.T - gaps).max(axis=-1)), normals(4), 2e-3)


@generator
def hidden_mode(rng):
    """A steep mode that shows nowhere near the mean."""
    first, (axis, side) = unit(rng, 4), (rng.integers(4), rng.choice([-1, 1]))
    model = of_normals(lambda u: np.maximum(u @ first, 3.2 + 4 * (side * u[..., axis] - 3.3)))
    return Case(model, normals(4), [Statistic("probability", "y", 3.2)])


@generator
def walls_of_a_box(rng):
    """Four modes, each one wall."""
    widths = rng.uniform(0.95, 1.05, 2)
    model = of_normals(lambda u: (np.abs(u) / widths).max(axis=-1))
    return Case(model, normals(2), [Statistic("probability", "y", 3.0)])


@generator
def saturating_far_out(rng):
    """The response levels off on both sides of a rare limit."""
    along, index = np.abs(unit(rng, 4)), rng.uniform(5, 6)
    model = of_normals(lambda u: np.tanh(u @ along - index))
    return Exact(
        model, normals(4), [Statistic("probability", "y", 0.0)], chance=special.ndtr(-index)
    )


@generator
def eighty_parabolas(rng):
    bend = rng.uniform(0.08, 0.12)
    level = 3.1 * np.hypot(1, bend * 158**0.5) - 79 * bend
    model = of_normals(lambda u: u[..., 0] - bend * (u[..., 1:] ** 2).sum(axis=-1))
    chance = stats.chi2(79).expect(lambda squares: special.ndtr(-level - bend * squares))
    return Exact(model, normals(80), [Statistic("probability", "y", level)], chance=chance)


@generator
def step_among_many(rng):
    """Too many inputs to look for two planes."""
    along, across = unit(rng, 18), unit(rng, 18)
    return rare(of_normals(lambda u: u @ along + 6 * (u @ across > 1)), normals(18), 2e-3)


@generator
def slanted_mode(rng):
    """The same, at an angle to every input."""
    first, second = unit(rng, 3), unit(rng, 3)
    model = of_normals(lambda u: np.maximum(u @ first, 3 + 5 * (u @ second - 3.1)))
    return Case(model, normals(3), [Statistic("probability", "y", 3.0)])


@generator
def narrow_mode(rng):
    """A wedge between the axes, beside a mode that is known."""
    turn = rng.uniform(1.6, 4.7)
    along, across = np.array([np.cos(turn), np.sin(turn)]), np.array([-np.sin(turn), np.cos(turn)])

    def wedge(u):
        return 3 + 1.5 * (u @ along - 2.5) - 2 * np.abs(u @ across)

    model = of_normals(lambda u: np.maximum(u[..., 0], wedge(u)))
    return Case(model, normals(2), [Statistic("probability", "y", 3.0)])


@generator
def step(rng):
    along, edge, height = unit(rng, 3), unit(rng, 3), rng.uniform(1, 2)
    return rare(of_normals(lambda u: u @ along + height * (u @ edge > 1.5)), normals(3), 3e-3)


@generator
def two_regimes(rng):
    low, high = unit(rng, 3), unit(rng, 3)
    model = of_normals(lambda u: np.where(u[..., 0] > 1, 1 + u @ high, u @ low))
    return rare(model, normals(3), 2e-3)


@generator
def resonance(rng):
    near = rng.uniform(0.6, 0.72)

    def model(stiffness, mass, damping, force):
        ratio = near * np.sqrt(mass / stiffness)
        return {"y": force / stiffness / np.hypot(1 - ratio**2, 2 * damping * ratio)}

    covs = {"stiffness": (1, 0.12), "mass": (1, 0.1), "damping": (0.05, 0.3), "force": (1, 0.15)}
    return rare(model, {n: Law("LogNormal", m, cov=c) for n, (m, c) in covs.items()}, 1e-3)


@generator
def sum_of_parabolas(rng):
    slopes, bends = rng.uniform(0.5, 1.5, 14), rng.uniform(0, 0.12, 14)
    return rare(of_normals(lambda u: u @ slopes + u**2 @ bends), normals(14), 1e-3)


@generator
def amplified_sag(rng):
    """A pole lies beyond the runs."""
    share = rng.uniform(0.25, 0.35)

    def model(push, side, modulus, inertia):
        return {"y": side / (modulus * inertia) / (1 - share * push / (modulus * inertia))}

    laws = (
        Law("Gumbel", 1, cov=0.12),
        Law("Normal", 1, cov=0.2),
        *[Law("LogNormal", 1, cov=0.06)] * 2,
    )
    return rare(model, dict(zip(("push", "side", "modulus", "inertia"), laws, strict=True)), 1e-3)


@generator
def rounded_output(rng):
    along = unit(rng, 4)
    return rare(of_normals(lambda u: np.round(np.exp(0.3 * u @ along), 2)), normals(4), 5e-3)


@generator
def dry_until_overtopped(rng):
    weights = rng.uniform(0.5, 1.5, 4)

    def height(**rain):
        return {"y": np.sqrt(stacked(rain.values()) ** 2 @ weights)}

    inputs = {f"rain{k}": Law("Gumbel", 1, cov=0.3) for k in range(4)}
    crest = Case(height, inputs).level("y", 0.01)

    def model(**rain):
        return {"y": np.maximum(height(**rain)["y"] - crest, 0)}

    return Case(model, inputs, [Statistic("probability", "y", 0.0)])


@generator
def series_of_members(rng):
    forces = rng.uniform(0.2, 1, (12, 3))

    def model(strength, **loads):
        return {"y": stacked(loads.values()) @ forces.T / np.asarray(strength)[..., None]}

    loads = {f"load{k}": Law("Gumbel", 1, cov=0.2) for k in range(3)}
    return rare(model, {"strength": Law("LogNormal", 1, cov=0.08), **loads}, 1e-3, "any")


@generator
def yielding_springs(rng):
    """Kinks at several angles, on a curved response."""
    ways, bend = np.array([unit(rng, 7) for _ in range(5)]), unit(rng, 7)

    def y(x):
        slip = np.maximum(x @ (ways + ways[0]).T - np.linspace(0.5, 2.5, 5), 0).sum(axis=-1)
        return x @ ways[0] + 0.5 * slip * (1 + 0.3 * np.tanh(x @ bend))

    return rare(of_normals(y), normals(7), 3e-3)


@generator
def passband_ripple(rng):
    """The worst of several frequencies, each a smooth function of every input."""
    shifts, gains = (rng.normal(size=(6, 7)) / 7**0.5 for _ in range(2))

    def y(x):
        return (np.exp(0.15 * x @ gains.T) * np.hypot(1, 0.3 + 0.35 * x @ shifts.T)).max(axis=-1)

    return rare(of_normals(y), normals(7), 3e-3)


@generator
def runaway(rng):
    """A response that climbs as if to a pole, and then saturates."""
    way, other = unit(rng, 6), unit(rng, 6)

    def y(x):
        margin = 3.4 - x @ way - 0.08 * (x @ other) ** 2
        return 1 / (0.15 + np.logaddexp(0, 3 * margin) / 3) + 0.05 * x[..., 0]

    return rare(of_normals(y), normals(6), 2e-3)


@generator
def wavy_moments(rng):
    first, second = unit(rng, 4), unit(rng, 4)
    model = of_normals(lambda u: 3 + np.sin(u @ first) + 0.3 * np.exp(0.4 * u @ second))
    return of(model, normals(4), ("mean",), ("std",))


@generator
def rare_loss(rng):
    along, onset = unit(rng, 3), rng.uniform(2, 2.8)
    return of(of_normals(lambda u: np.maximum(u @ along - onset, 0) ** 1.5), normals(3), ("mean",))


@generator
def tail_of_a_resultant(rng):
    lever = rng.uniform(0.5, 1.5)

    def model(shear, bending, size):
        return {"y": np.hypot(shear, lever * bending / size) / size**2 + 0.1 * shear}

    laws = {"shear": Law("Weibull", 1, cov=0.3), "bending": Law("Gumbel", 1, cov=0.25)}
    return of(
        model, {**laws, "size": Law("Uniform", 1, cov=0.05)}, ("quantile", 0.99), ("cvar", 0.95)
    )


# Designs


def sized(model, inputs, design, cost, risk=1e-3):
    return Case(model, inputs, design=design, cost=cost, limits=[(FAILS, risk)])


@generator
def tube(rng):
    length = rng.uniform(0.8, 1.2)

    def model(radius, wall, push, twist, strength):
        stress = np.hypot(push / (radius * wall), twist * length / (radius**2 * wall))
        return {"use": stacked([stress / strength, 0.25 * push * length**2 / (radius**3 * wall)])}

    inputs = {
        "radius": Law("Normal", "r", cov=0.02),
        "wall": Law("Normal", "t", cov=0.05),
        "push": Law("Gumbel", 1, cov=0.15),
        "twist": Law("Normal", 0.7, cov=0.2),
        "strength": Law("LogNormal", 3, cov=0.08),
    }
    return sized(model, inputs, {"r": (1.5, 0.5, 3), "t": (1, 0.2, 2)}, "r * t + 0.2 * r**2")


@generator
def curved_valley(rng):
    bend = rng.uniform(0.15, 0.3)

    def model(a, b, load):
        return {"use": load * (1 + bend * np.sin(a - b)) / np.sqrt(a * b)}

    inputs = {n: Law("Normal", f"{n}0", std=0.08) for n in "ab"} | {
        "load": Law("Gumbel", 1.5, cov=0.1)
    }
    return sized(model, inputs, {"a0": (5, 1, 7), "b0": (3, 1, 7)}, "a0 + 1.4 * b0")


@generator
def unsafe_start(rng):
    power = rng.uniform(1.5, 2.5)

    def model(depth, width, load, rust):
        return {"use": load / (width * np.maximum(depth - rust, 0.05) ** power) + 0.1 / width}

    inputs = {
        "depth": "h",
        "width": "b",
        "load": Law("Gumbel", 2, cov=0.2),
        "rust": Law("LogNormal", 0.1, cov=0.4),
    }
    return sized(model, inputs, {"h": (1, 0.8, 4), "b": (0.6, 0.3, 3)}, "h * b + 0.1 * h**2")


@generator
def weakest_of_two(rng):
    """The model returns only the larger of two uses."""
    share = rng.uniform(0.6, 0.9)

    def model(a, b, first, second):
        return {"use": np.maximum(first / a, (share * first + second) / (a + b))}

    loads = {"first": Law("LogNormal", 1, cov=0.15), "second": Law("Gumbel", 1.5, cov=0.2)}
    inputs = {n: Law("Normal", f"{n}0", cov=0.03) for n in "ab"} | loads
    return sized(model, inputs, {"a0": (3, 1, 5), "b0": (4, 0.5, 6)}, "2 * a0 + b0")


@generator
def six_members(rng):
    forces = rng.uniform(0.2, 1, (6, 2))

    def model(dead, live, strength, **areas):
        demand = stacked([dead, live]) @ forces.T / np.asarray(strength)[..., None]
        return {"use": demand / np.repeat(stacked(areas.values()), 2, axis=-1)}

    inputs = {
        "dead": Law("Normal", 1, cov=0.1),
        "live": Law("Gumbel", 1, cov=0.25),
        "strength": Law("LogNormal", 1, cov=0.07),
        **{f"a{k}": Law("Normal", f"s{k}", cov=0.03) for k in range(3)},
    }
    return sized(model, inputs, {f"s{k}": (5, 0.5, 8) for k in range(3)}, "s0 + 2 * s1 + 1.5 * s2")


@generator
def sixty_sections(rng):
    places, taper = np.linspace(0, 0.95, 60), rng.uniform(0.8, 1.2)

    def model(root, tip, point, spread, strength):
        root, tip, point, spread, strength = (
            np.asarray(x)[..., None] for x in (root, tip, point, spread, strength)
        )
        moment = point * (1 - places) + taper * spread * (1 - places) ** 2
        return {"use": moment / (strength * (root + (tip - root) * places) ** 2)}

    loads = {"point": Law("Gumbel", 1, cov=0.2), "spread": Law("LogNormal", 1, cov=0.15)}
    inputs = {"root": "h0", "tip": "h1", **loads, "strength": Law("LogNormal", 1, cov=0.08)}
    return sized(model, inputs, {"h0": (2.5, 0.5, 3), "h1": (2, 0.2, 3)}, "h0 + h1")


@generator
def bridge_members(rng):
    return bridge()


@generator
def tolerances(rng):
    lever = rng.uniform(1, 2)

    def model(first, second, third):
        return {"use": 4 * np.abs(np.arctan((first - second) * lever) + 0.5 * (third - 1) ** 2)}

    inputs = {
        "first": Law("Normal", "m", cov=0.02),
        "second": Law("Normal", 1.5, cov=0.02),
        "third": Law("Uniform", 1, cov=0.1),
    }
    return sized(model, inputs, {"m": (1.5, 1.3, 1.7)}, "m", risk=0.01)


@generator
def snaps(rng):
    """The use jumps once the load passes a buckling load."""
    slender = rng.uniform(0.5, 0.7)

    def model(size, load, modulus):
        return {"use": load / (2 * size) + 2.0 * (slender * load > modulus * size**2)}

    inputs = {
        "size": Law("Normal", "d", cov=0.03),
        "load": Law("Gumbel", 1, cov=0.15),
        "modulus": Law("LogNormal", 1, cov=0.08),
    }
    return sized(model, inputs, {"d": (1.5, 0.6, 2)}, "d", risk=3e-3)


@generator
def least_scatter(rng):
    shift = rng.uniform(0, 0.6)

    def model(a, b):
        return {"y": 2 + np.sin(a + shift) * np.exp(-0.2 * b) + 0.1 * (b - 2) ** 2}

    inputs = {n: Law("Normal", f"{n}0", std=0.25) for n in "ab"}
    design = {"a0": (2.3, 0, 3), "b0": (1, 0, 4)}
    return Case(model, inputs, design=design, cost="0.02 * b0", loss=Statistic("std", "y"))


@generator
def shortage(rng):
    price = rng.uniform(5, 9)

    def model(stock, demand, waste):
        return {"y": price * np.maximum(demand - stock * (1 - waste), 0)}

    inputs = {
        "stock": "q",
        "demand": Law("LogNormal", 1, cov=0.25),
        "waste": Law("Uniform", 0.1, cov=0.4),
    }
    return Case(model, inputs, design={"q": (1, 0.5, 3)}, cost="q", loss=Statistic("mean", "y"))


@generator
def running_cost_and_heat(rng):
    fouling = rng.uniform(0.1, 0.3)

    def model(area, flow, heat, dirt):
        resistance = 1 / (area * flow**0.7) + fouling * dirt / area
        return {"use": 0.6 * heat * resistance, "y": 0.3 * flow**3 / np.sqrt(area)}

    inputs = {
        "area": "a",
        "flow": Law("Normal", "q", cov=0.06),
        "heat": Law("Normal", 1, cov=0.1),
        "dirt": Law("LogNormal", 1, cov=0.3),
    }
    design = {"a": (2, 0.3, 4), "q": (1.5, 0.3, 3)}
    return Case(model, inputs, [], design, "a", Statistic("mean", "y"), [(FAILS, 1e-3)])


@generator
def limited_quantile(rng):
    gain = rng.uniform(0.3, 0.6)

    def model(stiffness, damping, gust, mass):
        return {"y": gust / stiffness * (1 + gain / np.sqrt(damping * np.sqrt(stiffness * mass)))}

    inputs = {
        "stiffness": Law("LogNormal", "k", cov=0.08),
        "damping": Law("LogNormal", "c", cov=0.2),
        "gust": Law("Weibull", 1, cov=0.3),
        "mass": Law("Normal", 1, cov=0.05),
    }
    design, limit = {"k": (5, 1, 8), "c": (1, 0.05, 2)}, (Statistic("quantile", "y", 0.99), 1.0)
    return Case(model, inputs, design=design, cost="k + 1.5 * c", limits=[limit])


@generator
def behind_a_hill(rng):
    """The safest design near the start is not safe enough."""
    far = rng.uniform(7, 8.5)

    def model(speed, load):
        return {
            "use": load * (1.2 - 0.3 * np.exp(-((speed - 2) ** 2)) - 0.8 / (1 + (speed - far) ** 4))
        }

    inputs = {"speed": Law("Normal", "n", std=0.05), "load": Law("Normal", 1, cov=0.1)}
    return sized(model, inputs, {"n": (1.6, 1, 9)}, "n")


@generator
def worst_of_twelve(rng):
    """An indeterminate structure, of which the model returns only the largest use."""
    forces, parts = rng.uniform(0.1, 1, (12, 3)), rng.dirichlet([0.4] * 3, 12)

    def model(strength, **x):
        loads, areas = np.split(stacked(x.values()), 2, axis=-1)
        return {"use": (loads @ forces.T / (areas @ parts.T)).max(axis=-1) / strength}

    inputs = {f"load{k}": Law("Gumbel", 1, cov=0.2) for k in range(3)}
    inputs |= {f"a{k}": Law("Normal", f"s{k}", cov=0.06) for k in range(3)}
    inputs["strength"] = Law("LogNormal", 1, cov=0.07)
    return sized(model, inputs, {f"s{k}": (6, 1, 9) for k in range(3)}, "s0 + 1.3 * s1 + 1.6 * s2")


@generator
def never_dry(rng):
    """The shortfall of a tank over three seasons is 0 wherever it is safe."""
    wet = rng.uniform(0.8, 1.2, 3)

    def model(tank, roof, use, **rain):
        level, short = tank / 2, 0.0
        for fall in rain.values():
            level = np.minimum(level + roof * fall - use, tank)
            short, level = short + np.maximum(-level, 0), np.maximum(level, 0)
        return {"short": short}

    inputs = {"tank": "v", "roof": "a", "use": Law("LogNormal", 1, cov=0.1)}
    inputs |= {f"rain{k}": Law("Weibull", mean, cov=0.35) for k, mean in enumerate(wet)}
    limit, design = (
        (Statistic("probability", "short", 0.0), 0.01),
        {"v": (2, 0.2, 4), "a": (2, 0.5, 3)},
    )
    return Case(model, inputs, design=design, cost="v + 2 * a", limits=[limit])


@generator
def along_a_cliff(rng):
    """A long way to the best design, in steps of many deviations, beside a change of regime."""
    edge = rng.uniform(0.9, 1.1)

    def model(gap, speed, load, onset):
        film = 0.2 + special.expit(8 * (speed / gap - edge * onset))
        return {"use": load / (film * gap**0.3), "y": speed**2 / gap**3 + 0.02 * gap}

    inputs = {"gap": Law("Normal", "h", std=0.03), "speed": Law("Normal", "n", cov=0.05)}
    inputs |= {"load": Law("Gumbel", 0.7, cov=0.12), "onset": Law("Normal", 1, cov=0.06)}
    design = {"h": (1.5, 1, 6), "n": (4, 1, 9)}
    return Case(model, inputs, [], design, "0", Statistic("mean", "y"), [(FAILS, 1e-3)])


@generator
def oil_cooler(rng):
    """Heat transfer and friction both leap as the flow turns turbulent, and the best design is there."""
    span = rng.uniform(0.15, 0.25)

    def model(tube, flow, duty, film, oil, trigger):
        reynolds = flow / (tube * oil)
        turbulent = np.clip((reynolds / trigger - 1) / span, 0, 1)
        transfer = 1 + turbulent * (4 * reynolds**0.8 - 1)
        drag = 1 / reynolds + turbulent * (1.7 / reynolds**0.25 - 1 / reynolds)
        return {
            "use": duty * (film + 1 / transfer + 0.1 / flow),
            "y": flow**3 / tube**4 * (drag / tube + 2),
        }

    inputs = {"tube": Law("Normal", "d", cov=0.015), "flow": Law("Normal", "q", cov=0.05)}
    inputs |= {"duty": Law("Normal", 1.3, cov=0.07), "film": Law("LogNormal", 0.25, cov=0.15)}
    inputs |= {"oil": Law("LogNormal", 1, cov=0.07), "trigger": Law("Normal", 1, cov=0.06)}
    design = {"d": (1, 0.6, 2.5), "q": (3, 0.5, 5)}
    return Case(model, inputs, [], design, "0", Statistic("mean", "y"), [(FAILS, 1e-3)])


# Discrete inputs and catalogues


@generator
def rare_state(rng):
    """A pump is out one time in 2,000, and then another mode rules."""
    first, second = unit(rng, 3), unit(rng, 3)

    def model(out, **x):
        u = stacked(x.values())
        return {"y": np.where(out, 2.5 + u @ second, u @ first)}

    inputs = {"out": Law("Flag", 5e-4), **normals(3)}
    return Case(model, inputs, [Statistic("probability", "y", 3.4)])


@generator
def capped_quantile(rng):
    along = unit(rng, 3)
    model = of_normals(lambda u: np.minimum(np.exp(0.3 * u @ along), 1.5))
    return of(model, normals(3), ("quantile", 0.99))


@generator
def stock_sections(rng):
    case, areas = six_members(rng), np.round(np.geomspace(0.8, 8, 12), 2).tolist()
    inputs = case.inputs | {f"a{k}": f"s{k}" for k in range(3)}
    return replace(case, inputs=inputs, design={f"s{k}": (areas[-2], areas) for k in range(3)})


@generator
def price_list(rng):
    """The model looks each size up in an uneven list of prices."""
    sizes, bend = np.arange(2.0, 14), rng.uniform(0.1, 0.3)
    prices = sizes * rng.uniform(0.75, 1.25, len(sizes))

    def model(size, count, load, strength):
        use = load * (1 + bend * np.sin(size)) / (strength * size * count**0.8)
        return {"use": use, "y": count * np.interp(size, sizes, prices)}

    laws = {"load": Law("Gumbel", 8, cov=0.2), "strength": Law("LogNormal", 1, cov=0.1)}
    design = {"d": (12, sizes.tolist()), "n": (5, [2, 3, 4, 5, 6])}
    inputs = {"size": "d", "count": "n", **laws}
    return Case(model, inputs, [], design, "0", Statistic("mean", "y"), [(FAILS, 1e-3)])


@generator
def tuned_from_stock(rng):
    """A resonance lies among the cheaper choices, which the first runs hardly see."""
    peak = rng.uniform(0.8, 1.1)

    def model(spring, plate, force, mass):
        ratio = peak * np.sqrt(mass * (1 + 0.1 * plate) / spring)
        return {"use": force / (spring * plate**0.5 * np.hypot(1 - ratio**2, 0.2 * ratio))}

    laws = {"force": Law("LogNormal", 1.5, cov=0.15), "mass": Law("Normal", 1, cov=0.08)}
    springs = np.round(np.geomspace(0.3, 8, 14), 2).tolist()
    design = {"k": (springs[-2], springs), "t": (5, [1, 2, 3, 4, 5, 6])}
    return sized(model, {"spring": "k", "plate": "t", **laws}, design, "k + 0.4 * t")


# Derivatives, earlier runs and wide batches


@generator
def resonance_with_slopes(rng):
    return replace(resonance(rng), derivatives=True)


@generator
def loaded_chain(rng, count=40):
    """Links, each with a stiffness of its own, and with slopes."""
    lengths = rng.uniform(0.3, 1.7, count)

    def model(load, **links):
        return {"y": (load + 0.3 * load**2) * (stacked(links.values()) ** -3.0 @ lengths + 20)}

    links = {f"k{k}": Law("Normal", 1, cov=0.08) for k in range(count)}
    return replace(
        rare(model, {"load": Law("Gumbel", 1, cov=0.1), **links}, 1e-3), derivatives=True
    )


@generator
def hidden_among_many(rng):
    """`hidden_mode`, in 20 inputs and with slopes."""
    first, (axis, side) = unit(rng, 20), (rng.integers(20), rng.choice([-1, 1]))
    model = of_normals(lambda u: np.maximum(u @ first, 3.2 + 4 * (side * u[..., axis] - 3.3)))
    return Case(model, normals(20), [Statistic("probability", "y", 3.2)], derivatives=True)


@generator
def partly_stale_table(rng):
    """Sixty earlier runs, of which a few on the way to failure are wrong."""
    case, u = bent_plane(rng), 1.6 * rng.normal(size=(60, 6))
    y = case.response("y", u, {})[:, 0]
    y[np.argsort(-y)[1:6:2]] -= 1.5
    return replace(case, known={**dict(zip(case.inputs, u.T, strict=True)), "y": y})


@generator
def stale_in_the_tail(rng):
    """150 earlier runs, of a model that differs only near failure."""
    along, u = unit(rng, 2), 2 * rng.normal(size=(150, 2))
    case = Case(of_normals(lambda u: u @ along), normals(2), [Statistic("probability", "y", 3.0)])
    y = u @ along - rng.uniform(0.2, 0.4) * np.maximum(u @ along - 2.4, 0)
    return replace(case, known={**dict(zip(case.inputs, u.T, strict=True)), "y": y})


@generator
def tube_with_slopes(rng):
    return replace(tube(rng), derivatives=True)


@generator
def long_chain(rng):
    return loaded_chain(rng, 200)


@generator
def valley_on_forty_workers(rng):
    return replace(curved_valley(rng), options={"batch": 40})


@generator
def tube_on_forty_workers(rng):
    return replace(tube(rng), options={"batch": 40})


@generator
def drowned_in_noise(rng):
    """No budget could confirm it."""
    along = unit(rng, 3)
    model = of_normals(lambda u: u @ along + 2 * np.sin(1e4 * u.sum(axis=-1)))
    return replace(rare(model, normals(3), 1e-3), options={"max_runs": 500, "tolerance": 0.01})

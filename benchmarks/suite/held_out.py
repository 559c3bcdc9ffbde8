"""Held-out studies, written without knowledge of the method.

No change to the method may be tuned on them.
"""

from dataclasses import replace

import numpy as np
from case import Case, Law, Statistic

GRAVITY = 9.81


def _near(rng, value, spread=0.1):
    return float(f"{value * rng.uniform(1 - spread, 1 + spread):.4g}")


def _odds(rng, low, high):
    return float(f"{low * (high / low) ** rng.uniform():.2g}")


def _array(*elements):
    return np.stack(np.broadcast_arrays(*elements), axis=-1)


def _exceeds(case, response, probability, kind="probability"):
    """At a level exceeded about so often. Below 1e-3 the tail is extended as an exponential."""
    if probability >= 1e-3:
        return Statistic(kind, response, case.level(response, probability))
    near, far = case.level(response, 1e-2), case.level(response, 1e-3)
    level = far + (far - near) * np.log10(1e-3 / probability)
    return Statistic(kind, response, float(f"{level:.6g}"))


def _over(response, level=1.0):
    return Statistic("probability", response, level)


# Analyses


def strip_footing(rng):
    """Bearing capacity and settlement of a strip footing under an inclined, eccentric load."""
    width, depth = _near(rng, 2.4), _near(rng, 1.1, 0.2)

    def model(friction, cohesion, weight, dead, live, thrust, modulus):
        angle = np.radians(np.clip(friction, 5, 55))
        slope = np.tan(angle)
        nq = np.exp(np.pi * slope) * np.tan(np.pi / 4 + angle / 2) ** 2
        vertical = dead + np.maximum(live, 0)
        bearing = np.maximum(width - 2 * thrust * depth / vertical, 0.1 * width)
        tilt = np.maximum(1 - thrust / (vertical + bearing * cohesion / slope), 0.1)
        pressure = (cohesion * (nq - 1) / slope + weight * depth * nq) * tilt**2
        pressure = pressure + weight * bearing * (nq - 1) * slope * tilt**3
        usage = vertical / (pressure * bearing)
        return {"usage": usage, "settlement": 1.3 * vertical / modulus * (1 + usage)}

    inputs = {
        "friction": Law("LogNormal", _near(rng, 31, 0.07), cov=_near(rng, 0.08, 0.2)),
        "cohesion": Law("LogNormal", _near(rng, 9, 0.3), cov=0.35),
        "weight": Law("Normal", 18.5, 0.9),
        "dead": Law("Normal", _near(rng, 430), cov=0.08),
        "live": Law("Gumbel", _near(rng, 160, 0.2), cov=0.3),
        "thrust": Law("LogNormal", _near(rng, 50, 0.2), cov=0.3),
        "modulus": Law("LogNormal", _near(rng, 45, 0.2), cov=0.25),
    }
    case = Case(model, inputs)
    failure = _exceeds(case, "usage", _odds(rng, 2e-4, 1e-3))
    return replace(case, asks=[failure, Statistic("quantile", "settlement", 0.95)])


def weld_crack(rng):
    """Share of a weld's fatigue life spent in service, by Paris growth up to the critical crack."""
    power, cycles, shape = _near(rng, 3.1, 0.05), _near(rng, 4e5, 0.3), _near(rng, 1.15, 0.05)

    def model(flaw, growth, swing, peak, toughness):
        critical = (toughness / (shape * np.maximum(peak, 20))) ** 2 / np.pi
        start, bend = flaw * 1e-3, 1 - power / 2
        span = (critical**bend - start**bend) / bend
        life = span / (growth * 1e-12 * (shape * swing * np.pi**0.5) ** power)
        return {"damage": cycles / np.maximum(life, 1000)}

    inputs = {
        "flaw": Law("LogNormal", _near(rng, 0.4, 0.3), cov=0.5),
        "growth": Law("LogNormal", _near(rng, 5.5, 0.2), cov=_near(rng, 0.35, 0.2)),
        "swing": Law("LogNormal", _near(rng, 70), cov=0.12),
        "peak": Law("Gumbel", _near(rng, 230), cov=0.14),
        "toughness": Law("Weibull", _near(rng, 75), cov=0.18),
    }
    case = Case(model, inputs)
    return replace(case, asks=[_exceeds(case, "damage", _odds(rng, 1e-4, 2e-4))])


def oil_cooler(rng):
    """Outlet temperature of a fouled counterflow oil cooler, by effectiveness and transfer units."""
    area, shell, tube = _near(rng, 26, 0.2), _near(rng, 650, 0.15), _near(rng, 4200, 0.15)

    def model(oil, water, hot, cold, fouling, film, capacity):
        viscous = np.exp(0.004 * (hot - 95))
        outside = film * shell * (oil / 4) ** 0.6 * viscous
        transfer = area / (1 / outside + 1 / (tube * (water / 5) ** 0.8) + fouling * 1e-4)
        first, second = transfer / (oil * capacity), transfer / (water * 4180)
        gap = np.where(np.abs(first - second) < 1e-9, 1e-9, first - second)
        share = first / (gap / -np.expm1(-gap) + second)
        return {"outlet": hot - share * (hot - cold)}

    inputs = {
        "oil": Law("LogNormal", _near(rng, 4), cov=0.1),
        "water": Law("Weibull", _near(rng, 5), cov=0.14),
        "hot": Law("Normal", _near(rng, 95, 0.05), 4),
        "cold": Law("Uniform", _near(rng, 22, 0.2), 3.5),
        "fouling": Law("LogNormal", _near(rng, 4, 0.3), cov=0.55),
        "film": Law("Normal", 1, 0.1),
        "capacity": Law("Normal", 2100, 50),
    }
    asks = [Statistic("mean", "outlet"), Statistic("std", "outlet")]
    return Case(model, inputs, [*asks, Statistic("quantile", "outlet", 0.99)])


def filter_mask(rng):
    """Yield of a fourth-order Sallen-Key low-pass filter against a gain mask at five frequencies."""
    tones = np.array([0.3, 0.55, 0.8, 1.0, 1.6]) * _near(rng, 1, 0.04)
    allowed = np.array([0.2, 0.45, 0.75, 1.0, 1.3])
    low, high = _near(rng, 0.56, 0.04), _near(rng, 1.4, 0.08)

    def stage(ra, rb, ca, cb, quality, tone):
        return (1 - tone**2 * ra * rb * ca * cb) ** 2 + (tone * cb * (ra + rb) / 2 / quality) ** 2

    def gain(parts, tone):
        return -10 * np.log10(stage(*parts[:4], low, tone) * stage(*parts[4:], high, tone))

    def model(r1, r2, c1, c2, r3, r4, c3, c4):
        parts = (r1, r2, c1, c2, r3, r4, c3, c4)
        errors = [gain(parts, tone) - gain((1,) * 8, tone) for tone in tones]
        return {"deviation": np.abs(_array(*errors)) / allowed}

    resistor = Law("Uniform", 1, _near(rng, 0.0115, 0.2))
    capacitor = Law("Normal", 1, _near(rng, 0.018, 0.2))
    names = ("r1", "r2", "c1", "c2", "r3", "r4", "c3", "c4")
    case = Case(model, {name: resistor if name[0] == "r" else capacitor for name in names})
    return replace(case, asks=[_exceeds(case, "deviation", _odds(rng, 2e-3, 1e-2), "any")])


def fan_on_mounts(rng):
    """Vibration velocity of an unbalanced fan whose mounts may stiffen into resonance."""
    ratio, nominal = _near(rng, 1.42, 0.05), _near(rng, 78, 0.2)

    def model(mass, stiffness, damping, unbalance, speed):
        tuning = speed / np.sqrt(stiffness * 1e3 / mass)
        gain = tuning**2 / np.hypot(1 - tuning**2, 2 * damping * tuning)
        return {"velocity": unbalance / mass * gain * speed / 2**0.5}

    inputs = {
        "mass": Law("Normal", 420, 17),
        "stiffness": Law("LogNormal", round(0.42 * (nominal / ratio) ** 2, 1), cov=0.18),
        "damping": Law("LogNormal", _near(rng, 0.06, 0.25), cov=0.25),
        "unbalance": Law("Weibull", _near(rng, 14, 0.2), cov=0.35),
        "speed": Law("Normal", nominal, cov=0.035),
    }
    case = Case(model, inputs)
    failure = _exceeds(case, "velocity", _odds(rng, 2e-3, 1e-2))
    return replace(case, asks=[failure, Statistic("mean", "velocity")])


def gearbox_end_play(rng):
    """Axial play of a shaft stack, where a tilted cover seats on the higher of two pads."""
    play, lever, scatter = _near(rng, 0.3), _near(rng, 30, 0.2), _near(rng, 0.02, 0.2)

    def model(left, right, gasket, spigot, front, rear, gear, spacer, shaft, pitch, yaw, warm):
        room = np.maximum(left, right) + gasket - spigot - lever * np.hypot(pitch, yaw) * 1e-3
        stack = front + rear + np.maximum(gear + spacer, shaft)
        return {"play": room * (1 + 23e-6 * warm) - stack * (1 + 11.5e-6 * warm)}

    inputs = {
        "left": Law("Normal", 104 + play, 1.5 * scatter),
        "right": Law("Normal", 104 + play, 1.5 * scatter),
        "gasket": Law("LogNormal", 0.5, cov=0.05),
        "spigot": Law("Normal", 4.5, scatter),
        "front": Law("Uniform", 18, 0.025),
        "rear": Law("Uniform", 18, 0.025),
        "gear": Law("Normal", 42, scatter),
        "spacer": Law("Uniform", 22, 0.015),
        "shaft": Law("Normal", 63.98, scatter),
        "pitch": Law("Normal", 0.2, 0.5),
        "yaw": Law("Normal", 0, 0.5),
        "warm": Law("Normal", _near(rng, 45, 0.2), 12),
    }
    case = Case(model, inputs)
    failure = _exceeds(case, "play", _odds(rng, 5e-4, 3e-3))
    return replace(case, asks=[failure, Statistic("std", "play")])


def stirred_reactor(rng):
    """Impurity from series reactions in a cooled tank, its heat balance solved to a tolerance."""
    first, second, rise = _near(rng, 3.5, 0.2), _near(rng, 0.06, 0.2), _near(rng, 55, 0.15)

    def model(feed, flow, inlet, coolant, cooling, activity, barrier):
        def rate(temperature):
            return first * activity / flow * np.exp(5500 * (1 / 345 - 1 / temperature))

        base = (flow * inlet + cooling * coolant) / (flow + cooling)
        most = rise * feed * flow / (flow + cooling)
        low, step = base, most
        for _ in range(9):  # a coarse bisection, which leaves a little noise
            step = step / 2
            made = rate(low + step)
            low = low + step * (base + most * made / (1 + made) > low + step)
        temperature = low + step / 2
        made = rate(temperature)
        lost = second / flow * np.exp(barrier * (1 / 345 - 1 / temperature))
        return {"impurity": 100 * feed * made / (1 + made) * lost / (1 + lost)}

    inputs = {
        "feed": Law("Normal", 1, 0.04),
        "flow": Law("LogNormal", 1, cov=0.08),
        "inlet": Law("Normal", 330, 2.5),
        "coolant": Law("Uniform", _near(rng, 335, 0.01), 1.5),
        "cooling": Law("LogNormal", _near(rng, 2.2), cov=0.15),
        "activity": Law("Weibull", 1, cov=0.15),
        "barrier": Law("Normal", 9500, 400),
    }
    case = Case(model, inputs)
    failure = _exceeds(case, "impurity", _odds(rng, 1e-3, 5e-3))
    return replace(case, asks=[Statistic("mean", "impurity"), failure])


def detention_pond(rng):
    """Volume that spills from a storm-water pond: none at all in most years."""
    catchment, outlet = _near(rng, 18, 0.2), _near(rng, 0.22, 0.2)

    def needed(rain, retention, hours, discharge, silt, carried):
        excess = np.maximum(rain - 0.2 * retention, 0)
        volume = 10 * catchment * excess**2 / (excess + retention)
        released = 3600 * hours * outlet * discharge
        return {"storage": volume**2 / (volume + released) + silt + carried}

    inputs = {
        "rain": Law("Gumbel", _near(rng, 52, 0.15), cov=_near(rng, 0.3)),
        "retention": Law("LogNormal", _near(rng, 55, 0.2), cov=0.25),
        "hours": Law("LogNormal", 5, cov=0.4),
        "discharge": Law("Normal", 0.62, 0.05),
        "silt": Law("Uniform", 350, 140),
        "carried": Law("Weibull", 400, cov=0.7),
    }
    pond = Case(needed, inputs).level("storage", _odds(rng, 1.5e-2, 3e-2))

    def model(**x):
        return {"spill": np.maximum(needed(**x)["storage"] - pond, 0)}

    case = Case(model, inputs)
    failure = _exceeds(case, "spill", _odds(rng, 2e-3, 6e-3))
    return replace(case, asks=[failure, Statistic("cvar", "spill", 0.99)])


def solar_plant(rng):
    """Levelised cost of a solar plant whose inverters clip in the brightest hours."""
    oversize, years = _near(rng, 1.35, 0.07), int(rng.integers(20, 31))
    bins = [(0.12, 900), (0.3, 750), (0.5, 650), (0.68, 600), (0.84, 500), (0.98, 330)]

    def model(sun, air, soiling, module, ageing, outage, capital, upkeep, interest):
        energy = 0
        for light, hours in bins:
            cell = air + 28 * light * sun
            direct = oversize * light * sun * module * np.exp(-soiling) * (1 - 0.004 * (cell - 25))
            energy = energy + hours * np.minimum(0.97 * direct, 1)

        def annuity(rate):
            return -np.expm1(-rate * years) / rate

        sold = energy * np.exp(-outage) * annuity(interest + ageing)
        return {"price": 1e3 * oversize * (capital + upkeep * annuity(interest)) / sold}

    inputs = {
        "sun": Law("Normal", _near(rng, 1, 0.05), 0.055),
        "air": Law("Normal", _near(rng, 21, 0.25), 1.5),
        "soiling": Law("LogNormal", _near(rng, 0.035, 0.3), cov=0.5),
        "module": Law("Normal", 0.98, 0.015),
        "ageing": Law("LogNormal", 0.006, cov=0.45),
        "outage": Law("Weibull", 0.02, cov=0.8),
        "capital": Law("LogNormal", _near(rng, 780), cov=0.07),
        "upkeep": Law("Gumbel", 14, cov=0.2),
        "interest": Law("Uniform", _near(rng, 0.06, 0.15), 0.005),
    }
    return Case(model, inputs, [Statistic("mean", "price"), Statistic("quantile", "price", 0.9)])


def export_order(rng):
    """Days to deliver a machine from three suppliers' parts, with a sailing that may be missed."""
    wait = _near(rng, 6, 0.2)

    def ready(x):
        frame = x["casting"] + x["machining"] + x["trucking"]
        drive = x["motor"] + x["freight"]
        panel = x["chips"] + x["wiring"]
        parts = x["drawings"] + np.maximum(np.maximum(frame, drive), panel)
        return parts + x["assembly"] + x["testing"] + x["haulage"]

    inputs = {
        "drawings": Law("LogNormal", _near(rng, 8), cov=0.25),
        "casting": Law("LogNormal", _near(rng, 16), cov=0.2),
        "machining": Law("Normal", _near(rng, 7), cov=0.12),
        "trucking": Law("Uniform", 3, 0.6),
        "motor": Law("Gumbel", _near(rng, 19), cov=0.17),
        "freight": Law("LogNormal", 5, cov=0.3),
        "chips": Law("LogNormal", _near(rng, 15), cov=0.33),
        "wiring": Law("Normal", 6, 0.8),
        "assembly": Law("Normal", _near(rng, 10), cov=0.12),
        "testing": Law("Weibull", 3, cov=0.5),
        "haulage": Law("Uniform", 2, 0.4),
        "voyage": Law("LogNormal", _near(rng, 24), cov=0.08),
        "berth": Law("Weibull", 2, cov=0.8),
        "customs": Law("LogNormal", 3, cov=0.5),
        "delivery": Law("Uniform", 2.5, 0.6),
    }
    sailing = Case(lambda **x: {"ready": ready(x)}, inputs).level("ready", _odds(rng, 0.05, 0.12))

    def model(**x):
        day = ready(x)
        leaves = np.where(day > sailing, day + wait, sailing)
        return {"days": leaves + x["voyage"] + x["berth"] + x["customs"] + x["delivery"]}

    case = Case(model, inputs)
    late = _exceeds(case, "days", _odds(rng, 5e-3, 1e-2))
    return replace(case, asks=[late, Statistic("cvar", "days", 0.95)])


def two_storey_frame(rng):
    """Plastic collapse of a two-storey steel frame by any of six mechanisms."""
    height, span = _near(rng, 3.8), _near(rng, 7.5)

    def model(lower, upper, floor, roof, wind, crowd, snow, dead, gust):
        push, top = wind * gust * height, 0.6 * wind * gust * height
        middle, crown = (dead + crowd) * span / 2, (0.6 * dead + snow) * span / 2
        eave = np.minimum(upper, roof)
        modes = _array(
            (push + top) / (4 * lower),
            top / (2 * upper + 2 * eave),
            middle / (4 * floor),
            crown / (2 * roof + 2 * eave),
            (push + 2 * top + middle) / (2 * lower + 4 * floor + 2 * eave),
            (push + 2 * top + middle + crown) / (2 * lower + 4 * floor + 2 * roof + 2 * eave),
        )
        return {"usage": modes}

    inputs = {
        "lower": Law("LogNormal", _near(rng, 215), cov=0.1),
        "upper": Law("LogNormal", _near(rng, 135), cov=0.1),
        "floor": Law("LogNormal", _near(rng, 270), cov=0.1),
        "roof": Law("LogNormal", _near(rng, 170), cov=0.1),
        "wind": Law("Gumbel", _near(rng, 48), cov=0.28),
        "crowd": Law("Gumbel", _near(rng, 60), cov=0.3),
        "snow": Law("Weibull", _near(rng, 32), cov=0.5),
        "dead": Law("Normal", _near(rng, 85), cov=0.08),
        "gust": Law("LogNormal", 1, cov=0.12),
    }
    case = Case(model, inputs)
    return replace(case, asks=[_exceeds(case, "usage", _odds(rng, 1e-4, 5e-4), "any")])


def wet_runway(rng):
    """Landing distance of an airliner whose tyres may aquaplane and whose reversers may fail."""
    planing, reverse = _near(rng, 60, 0.06), _near(rng, 55, 0.2)

    def model(mass, approach, tailwind, touchdown, delay, grip, water, brakes, stowed):
        speed = approach * np.sqrt(mass / 60) + tailwind
        distance = touchdown + speed * delay
        for share in (np.arange(8) + 0.5) / 8:
            ground = share * speed
            afloat = water / (water + 2) / (1 + np.exp((planing - ground) / 5))
            braking = GRAVITY * np.minimum(grip * (1 - 0.9 * afloat) / (1 + ground / 90), brakes)
            drag = 0.008 * (ground - tailwind) * np.abs(ground - tailwind)
            slowing = 0.85 * braking + (drag + reverse * (1 - stowed)) / mass
            distance = distance + ground * speed / 8 / np.maximum(slowing, 0.2)
        return {"distance": distance}

    inputs = {
        "mass": Law("Uniform", _near(rng, 60, 0.05), 3.5),
        "approach": Law("Normal", _near(rng, 68, 0.04), 2.2),
        "tailwind": Law("Normal", -2, 2.8),
        "touchdown": Law("Gumbel", _near(rng, 450), cov=0.22),
        "delay": Law("LogNormal", 2, cov=0.4),
        "grip": Law("Weibull", _near(rng, 0.45), cov=0.17),
        "water": Law("LogNormal", _near(rng, 1.5, 0.3), cov=0.7),
        "brakes": Law("Normal", 0.35, 0.02),
        "stowed": Law("Flag", _near(rng, 0.04, 0.4)),
    }
    case = Case(model, inputs)
    overrun = _exceeds(case, "distance", _odds(rng, 1e-3, 5e-3))
    return replace(case, asks=[overrun, Statistic("quantile", "distance", 0.97)])


def laminate_panel(rng):
    """First-ply failure of a quasi-isotropic carbon panel, in fibre or matrix, by Hashin's rules."""
    thick, skew = _near(rng, 2), _near(rng, 5, 0.9)
    angles = np.radians(np.array([0, 45, -45, 90]) + skew)

    def model(along, across, shear, fibre, matrix, pulled, crushed, split, sheared, cure):
        # The laminate's stiffness, from the invariants of a ply's.
        direct = (3 * fibre + 3.6 * matrix + 20) / 8
        coupled = (fibre + 2.8 * matrix - 20) / 8
        even = (along + across) / (2 * thick * (direct + coupled))
        odd = (along - across) / (2 * thick * (direct - coupled))
        twist = shear / (thick * (direct - coupled))
        modes = []
        for cos, sin in zip(np.cos(2 * angles), np.sin(2 * angles), strict=True):
            turned, slip = odd * cos + twist * sin, 2 * (twist * cos - odd * sin)
            first = fibre * (even + turned) + 0.3 * matrix * (even - turned)
            second = matrix * (1.3 * even - 0.7 * turned) + cure
            modes.append(np.maximum(first / pulled, -first / crushed))
            modes.append(np.hypot(np.maximum(second / split, -second / 220), 5 * slip / sheared))
        return {"effort": _array(*modes)}

    inputs = {
        "along": Law("Normal", _near(rng, -330, 0.15), 80),
        "across": Law("Normal", _near(rng, 70, 0.3), 55),
        "shear": Law("Normal", _near(rng, 40, 0.5), 65),
        "fibre": Law("Normal", 140, 6),
        "matrix": Law("LogNormal", 9.5, cov=0.07),
        "pulled": Law("Weibull", 2100, cov=0.07),
        "crushed": Law("Weibull", _near(rng, 1000), cov=0.12),
        "split": Law("Weibull", _near(rng, 65), cov=0.12),
        "sheared": Law("LogNormal", _near(rng, 85), cov=0.08),
        "cure": Law("Uniform", 15, 3),
    }
    case = Case(model, inputs)
    return replace(case, asks=[_exceeds(case, "effort", _odds(rng, 2e-3, 1e-2), "any")])


def radio_hop(rng):
    """Path loss of a radio link over tidal water, where the reflected ray may cancel the direct."""
    span, wave, mast = _near(rng, 9e3), _near(rng, 0.05), _near(rng, 35)
    # The far aerial stands near the third peak of the interference pattern, between two nulls.
    other = _near(rng, 1.25, 0.04) * wave * span / mast

    def model(tide, bending, swell, rain, pointing):
        bulge = span**2 * bending / (2 * 6.37e6)
        near, far = mast - tide - 0.64 * bulge, other - tide
        phase = 4 * np.pi * near * far / (wave * span)
        echo = 0.9 * np.exp(-2 * (2 * np.pi * swell * (near + far) / (span * wave)) ** 2)
        fading = -10 * np.log10(1 + echo**2 - 2 * echo * np.cos(phase))
        return {"loss": fading + 1.5e-6 * span * rain**1.4 + 12 * (pointing / 1.8) ** 2}

    inputs = {
        "tide": Law("Normal", 0, _near(rng, 1.1, 0.15)),
        "bending": Law("Normal", 0.75, 0.25),
        "swell": Law("Weibull", _near(rng, 0.4, 0.2), cov=0.5),
        "rain": Law("LogNormal", _near(rng, 6, 0.3), cov=1.0),
        "pointing": Law("Normal", 0.1, 0.2),
    }
    case = Case(model, inputs)
    outage = _exceeds(case, "loss", _odds(rng, 8e-3, 3e-2))
    return replace(case, asks=[outage, Statistic("mean", "loss")])


def bridge_deck(rng):
    """Steel lost from a salted deck's bars, which rust only once chloride has reached them."""
    years, bar = _near(rng, 60, 0.2), _near(rng, 16, 0.2)

    def model(cover, diffusion, ageing, surface, critical, current, pitting):
        # Bazant's parabolic profile, with a diffusivity that falls as the concrete matures.
        front = cover / np.maximum(1 - np.sqrt(critical / surface), 1e-3)
        start = (front**2 / (12 * diffusion * 0.0767**ageing)) ** (1 / (1 - ageing))
        pit = 0.0116 * current * pitting * np.maximum(years - start, 0)
        return {"lost": -100 * np.expm1(-2 * (pit / bar) ** 1.5)}

    inputs = {
        "cover": Law("LogNormal", _near(rng, 55), cov=0.16),
        "diffusion": Law("LogNormal", _near(rng, 110, 0.2), cov=0.3),
        "ageing": Law("Uniform", 0.35, 0.06),
        "surface": Law("LogNormal", _near(rng, 2.4, 0.15), cov=0.4),
        "critical": Law("LogNormal", 0.6, cov=0.25),
        "current": Law("LogNormal", _near(rng, 1.2, 0.2), cov=0.45),
        "pitting": Law("Gumbel", 5.5, cov=0.2),
    }
    case = Case(model, inputs)
    failure = _exceeds(case, "lost", _odds(rng, 3e-3, 2e-2))
    return replace(case, asks=[Statistic("mean", "lost"), failure])


# Designs


def retaining_wall(rng):
    """Least concrete and digging for a cantilever wall: sliding, tipping, bearing and bending."""
    height = _near(rng, 5)

    def model(front, back, thick, friction, weight, surcharge, grip, ground, steel):
        active = np.tan(np.pi / 4 - np.radians(np.clip(friction, 5, 60)) / 2) ** 2
        soil, live = active * weight * height**2 / 2, active * surcharge * height
        tipping = soil * height / 3 + live * height / 2
        base = front + thick + back
        slab, wall, fill = 12 * base, 24 * thick * (height - 0.5), weight * back * (height - 0.5)
        down = slab + wall + fill
        holding = slab * base / 2 + wall * (front + thick / 2) + fill * (base - back / 2)
        bearing = np.clip(2 * (holding - tipping) / down, 0.05 * base, base)
        return {
            "sliding": (soil + live) / (grip * down),
            "tipping": tipping / holding,
            "bearing": down / (bearing * ground),
            "bending": tipping / (5.4 * steel * (thick - 0.06) ** 2),
        }

    inputs = {
        "front": "toe",
        "back": "heel",
        "thick": Law("Normal", "stem", 0.01),
        "friction": Law("LogNormal", _near(rng, 33, 0.06), cov=0.08),
        "weight": Law("Normal", 19, 1),
        "surcharge": Law("Gumbel", _near(rng, 11, 0.2), cov=0.3),
        "grip": Law("LogNormal", _near(rng, 0.55), cov=0.11),
        "ground": Law("LogNormal", _near(rng, 330), cov=0.22),
        "steel": Law("LogNormal", 550, cov=0.07),
    }
    most = _odds(rng, 1e-3, 3e-3)
    return Case(
        model,
        inputs,
        design={"toe": (1.2, 0.2, 3), "heel": (3.5, 1, 6), "stem": (0.5, 0.2, 0.9)},
        cost=f"0.6 * toe + {_near(rng, 1.5)} * heel + {height} * stem",
        limits=[(_over(name), most) for name in ("sliding", "tipping", "bearing", "bending")],
    )


def heat_sink(rng):
    """Lightest plate-fin heat sink, on a fan's curve, that keeps a chip's junction cool enough."""
    width, most = _near(rng, 0.09), _near(rng, 98, 0.02)

    def model(tall, thin, gap, long, power, air, fan, paste, metal, film):
        tall, thin, gap, long = tall * 1e-3, thin * 1e-3, gap * 1e-3, long * 1e-3
        fins = width / (thin + gap)
        passage = fins * gap * tall
        linear = 12 * 1.9e-5 * long / gap**2 + 60 * fan * passage / 0.014
        speed = (np.sqrt(linear**2 + 4 * 0.9 * 60 * fan) - linear) / (2 * 0.9)
        reynolds = speed * gap**2 / (1.7e-5 * long)
        nusselt = (3.8**3 + (0.66 * reynolds**0.5) ** 3) ** (1 / 3)
        transfer = film * nusselt * 0.027 / gap
        slender = tall * np.sqrt(2 * transfer / (metal * thin))
        surface = fins * long * (2 * tall * np.tanh(slender) / slender + gap)
        stream = 1130 * speed * passage
        sink = 1 / (stream * -np.expm1(-transfer * surface / stream))
        spreading = 200 / metal * (0.004 / long + 0.2 * long)
        return {"junction": air + power * (0.08 + paste + spreading + sink)}

    inputs = {
        "tall": "height",
        "thin": Law("LogNormal", "fin", 0.04),
        "gap": Law("Normal", "spacing", 0.08),
        "long": "length",
        "power": Law("LogNormal", _near(rng, 100, 0.04), cov=0.09),
        "air": Law("Gumbel", 30, 3.5),
        "fan": Law("Weibull", 1, cov=0.12),
        "paste": Law("LogNormal", _near(rng, 0.07), cov=0.3),
        "metal": Law("Normal", 200, 10),
        "film": Law("Normal", 1, 0.08),
    }
    design = {
        "height": (40, 8, 60),
        "fin": (1, 0.3, 2),
        "spacing": (3, 0.8, 5),
        "length": (90, 20, 130),
    }
    return Case(
        model,
        inputs,
        design=design,
        cost=f"length * (5 + height * (fin + {_near(rng, 0.4, 0.3)}) / (fin + spacing)) / 1000",
        limits=[(_over("junction", most), _odds(rng, 1e-3, 1e-2))],
    )


def shrink_fit(rng):
    """Shortest hub shrunk on a shaft that neither slips under peak torque nor yields at its bore."""
    bore, ratio = _near(rng, 60), _near(rng, 0.55, 0.08)

    def model(shaft, hole, seat, rough, friction, torque, strength, warmer):
        cold = np.maximum(shaft - hole - 0.8 * rough, 0)
        running = np.maximum(cold - 0.0115 * bore * warmer, 0.5)
        stiffness = 210 / bore * (1 - ratio**2) / 2
        held = friction * stiffness * running * np.pi * bore**2 * seat / 2e3
        stress = stiffness * cold * np.sqrt(3 + ratio**4) / (1 - ratio**2)
        return {"slip": torque / held, "yielding": stress / strength}

    inputs = {
        "shaft": Law("Normal", "interference", _near(rng, 4, 0.2)),
        "hole": Law("Uniform", 0, _near(rng, 6, 0.2)),
        "seat": "length",
        "rough": Law("LogNormal", 8, cov=0.3),
        "friction": Law("LogNormal", _near(rng, 0.15), cov=0.17),
        "torque": Law("Gumbel", _near(rng, 1600, 0.2), cov=0.18),
        "strength": Law("LogNormal", _near(rng, 430), cov=0.07),
        "warmer": Law("Normal", 12, 5),
    }
    return Case(
        model,
        inputs,
        design={"interference": (80, 45, 170), "length": (70, 20, 180)},
        cost=f"length / 50 + {_near(rng, 0.2, 0.3)} * (interference / 100) ** 2",
        limits=[
            (_over("slip"), _odds(rng, 1e-3, 3e-3)),
            (_over("yielding"), _odds(rng, 3e-3, 1e-2)),
        ],
    )


def water_main(rng):
    """Cheapest five pipes of a branched gravity main that keep the pressure up at every node."""
    lengths = [_near(rng, length, 0.2) for length in (1500, 900, 700, 1100, 600)]
    heads = np.array([_near(rng, head) for head in (16, 24, 30, 22, 33)])

    def model(p1, p2, p3, p4, p5, q1, q2, q3, q4, q5, peak, trunk, branch, drawdown):
        def drop(pipe, bore, flow, smooth):
            flow = np.maximum(peak * flow, 0) * 1e-3
            return 10.67 * lengths[pipe] * (flow / smooth) ** 1.852 / (bore * 1e-3) ** 4.87

        first = drawdown + drop(0, p1, q1 + q2 + q3 + q4 + q5, trunk)
        second = first + drop(1, p2, q2 + q3, trunk)
        fourth = first + drop(3, p4, q4 + q5, branch)
        third, fifth = second + drop(2, p3, q3, branch), fourth + drop(4, p5, q5, branch)
        return {"spent": _array(first, second, third, fourth, fifth) / heads}

    inputs = {f"p{k}": f"d{k}" for k in range(1, 6)}
    for k, demand in enumerate((20, 16, 11, 14, 8), 1):
        inputs[f"q{k}"] = Law("LogNormal", _near(rng, demand, 0.2), cov=0.22)
    inputs |= {
        "peak": Law("Gumbel", 1.3, cov=0.12),
        "trunk": Law("Normal", 120, 9),
        "branch": Law("Weibull", 110, cov=0.1),
        "drawdown": Law("Uniform", 2, 1),
    }
    ends = [(350, 180, 600), (250, 100, 400), (200, 60, 300), (250, 100, 400), (200, 60, 300)]
    return Case(
        model,
        inputs,
        design={f"d{k}": bounds for k, bounds in enumerate(ends, 1)},
        cost=" + ".join(f"{x / 1000:.4g} * (d{k} / 200) ** 1.4" for k, x in enumerate(lengths, 1)),
        limits=[(_over("spent"), _odds(rng, 2e-3, 1e-2))],
    )


def buck_converter(rng):
    """Parts cost plus mean dissipation of a buck converter, within ripple, sag and peak current."""
    output, step = _near(rng, 5), _near(rng, 3, 0.15)

    def model(coil, tank, clock, supply, load, series, switch, edge):
        swing = output * (1 - output / np.maximum(supply, 1.1 * output)) / (coil * clock * 1e-3)
        resistance = series * (100 / tank) ** 0.5
        slew = step**2 * coil / (2 * tank * np.maximum(supply - output, 0.5))
        conduction = (load**2 + swing**2 / 12) * (switch + 0.003 * coil**0.6)
        return {
            "ripple": swing * np.hypot(1e6 / (8 * clock * tank), resistance),
            "sag": 1e3 * slew + step * 1e7 / (2 * np.pi * clock * tank),
            "current": load + swing / 2,
            "heat": conduction + supply * clock * (load * edge * 1e-6 + 3e-5),
        }

    inputs = {
        "coil": Law("Normal", "inductance", cov=0.08),
        "tank": Law("LogNormal", "capacitance", cov=0.13),
        "clock": Law("Normal", "frequency", cov=0.04),
        "supply": Law("Uniform", _near(rng, 13), 1.3),
        "load": Law("Normal", 5, 0.4),
        "series": Law("LogNormal", _near(rng, 9, 0.2), cov=0.3),
        "switch": Law("LogNormal", 0.018, cov=0.15),
        "edge": Law("LogNormal", _near(rng, 16, 0.2), cov=0.2),
    }
    design = {
        "inductance": (10, 1.5, 30),
        "capacitance": (150, 30, 600),
        "frequency": (400, 120, 1200),
    }
    limits = [
        (_over("ripple", _near(rng, 20)), _odds(rng, 1e-3, 1e-2)),
        (_over("sag", _near(rng, 130)), _odds(rng, 1e-3, 1e-2)),
        (_over("current", _near(rng, 7.1, 0.02)), 1e-3),
    ]
    return Case(
        model,
        inputs,
        design=design,
        cost=f"{_near(rng, 0.12, 0.2)} * inductance ** 0.75 + {_near(rng, 0.004, 0.2)} * capacitance",
        loss=Statistic("mean", "heat"),
        limits=limits,
    )


def district_heating(rng):
    """Heat pump, boiler and store for a town: capital plus mean fuel bill, and a cold snap to meet."""
    town = _near(rng, 0.5)
    seasons = [(0.2, 3000), (0.4, 2600), (0.6, 1900), (0.8, 900)]

    def model(pumped, fired, stored, cold, demand, winter, hours, derating, gas, power, quality):
        peak = town * demand * (18 + cold)
        supply = pumped * np.exp(-0.02 * cold) * quality + fired * derating + stored / hours
        bill = 0
        for share, duration in seasons:
            heat = town * demand * winter * 24 * share
            base = np.minimum(heat, pumped * quality)
            price = power / (quality * (4.2 - 1.8 * share))
            bill = bill + duration * (base * price + (heat - base) * gas / 0.9)
        return {"strain": peak / supply, "bill": bill * 1e-6}

    inputs = {
        "pumped": "pump",
        "fired": "boiler",
        "stored": "store",
        "cold": Law("Gumbel", _near(rng, 10, 0.2), 3.2),
        "demand": Law("Normal", 1, 0.07),
        "winter": Law("Normal", 1, 0.08),
        "hours": Law("LogNormal", _near(rng, 14, 0.2), cov=0.4),
        "derating": Law("Weibull", 0.94, cov=0.05),
        "gas": Law("LogNormal", _near(rng, 55), cov=0.3),
        "power": Law("LogNormal", _near(rng, 95), cov=0.2),
        "quality": Law("Normal", 1, 0.05),
    }
    cost = f"{_near(rng, 0.085)} * pump + {_near(rng, 0.02)} * boiler"
    return Case(
        model,
        inputs,
        design={"pump": (6, 1, 16), "boiler": (12, 3, 32), "store": (40, 5, 200)},
        cost=f"{cost} + {_near(rng, 0.0006)} * store + 0.000006 * store ** 2",
        loss=Statistic("mean", "bill"),
        limits=[(_over("strain"), _odds(rng, 2e-3, 1e-2))],
    )


def antenna_mast(rng):
    """Lightest three-piece tubular mast in wind: yield and wall buckling of each piece, and sway."""
    piece, dish = _near(rng, 9), _near(rng, 3, 0.2)

    def model(b1, b2, b3, w1, w2, w3, wind, drag, gust, head, strength, modulus, dent):
        pressure = 0.613e-3 * wind**2 * gust  # kPa
        shear, moment, axial, sway = 1.2 * dish * pressure, 0.4 * head, head, 0
        yielding, buckling = [], []
        for above, (bore, wall) in enumerate([(b3, w3 * 1e-3), (b2, w2 * 1e-3), (b1, w1 * 1e-3)]):
            line, area = pressure * drag * bore, np.pi * bore * wall
            middle = moment + shear * piece / 2 + line * piece**2 / 8
            foot = moment + shear * piece + line * piece**2 / 2
            work = moment * above + 4 * middle * (above + 0.5) + foot * (above + 1)
            sway = sway + work * piece**2 / 6 / (modulus * 1e6 * area * bore**2 / 8)
            shear, moment, axial = shear + line * piece, foot, axial + 77 * area * piece
            stress = (axial + 4 * moment / bore) / area * 1e-3
            yielding.append(stress / strength)
            buckling.append(stress / (dent * 1.21e3 * modulus * wall / bore))
        return {"yielding": _array(*yielding), "buckling": _array(*buckling), "sway": sway}

    inputs = {f"b{k}": f"d{k}" for k in (1, 2, 3)}
    inputs |= {f"w{k}": Law("Normal", f"t{k}", cov=0.04) for k in (1, 2, 3)}
    inputs |= {
        "wind": Law("Gumbel", _near(rng, 27), cov=0.13),
        "drag": Law("Normal", 0.75, 0.07),
        "gust": Law("LogNormal", 2, cov=0.12),
        "head": Law("Normal", _near(rng, 8, 0.2), cov=0.1),
        "strength": Law("LogNormal", 390, cov=0.07),
        "modulus": Law("Normal", 207, 6),
        "dent": Law("LogNormal", _near(rng, 0.25), cov=0.16),
    }
    design = {"d1": (0.9, 0.4, 1.6), "d2": (0.7, 0.3, 1.3), "d3": (0.5, 0.15, 1)}
    design |= {"t1": (8, 2.5, 16), "t2": (6, 2, 14), "t3": (5, 1.5, 12)}
    most = _odds(rng, 1e-3, 2e-3)
    limits = [(_over("yielding"), most), (_over("buckling"), most)]
    return Case(
        model,
        inputs,
        design=design,
        cost="d1 * (t1 + 1) + d2 * (t2 + 1) + d3 * (t3 + 1)",
        limits=[*limits, (_over("sway", round(piece * _near(rng, 0.075), 3)), 1e-2)],
    )


def footbridge_damper(rng):
    """Lightest tuned mass damper for a footbridge: the deck's comfort and the damper's stroke."""
    modal, natural = _near(rng, 40, 0.15), _near(rng, 2, 0.08)

    def model(block, spring, dashpot, mass, frequency, own, pace, force):
        ratio, beat, tuned = block / mass, pace / frequency, spring / frequency
        link = tuned**2 + 2j * dashpot * tuned * beat
        deck = 1 - beat**2 + 2j * own * beat
        swing = force / mass / np.abs(deck * (link - beat**2) - ratio * beat**2 * link)
        return {
            "acceleration": swing * beat**2 * np.abs(link - beat**2),
            "stroke": 1e3 * swing * beat**2 / (2 * np.pi * frequency) ** 2,
        }

    inputs = {
        "block": "ballast",
        "spring": Law("Normal", "tuning", cov=0.02),
        "dashpot": Law("LogNormal", "damping", cov=0.15),
        "mass": Law("Normal", modal, cov=0.05),
        "frequency": Law("LogNormal", natural, cov=0.04),
        "own": Law("LogNormal", 0.006, cov=0.35),
        "pace": Law("Normal", 1.95, 0.17),
        "force": Law("Gumbel", round(modal * _near(rng, 0.04), 3), cov=0.2),
    }
    design = {"ballast": (2.5, 0.3, 6), "tuning": (1.9, 1.4, 2.5), "damping": (0.15, 0.03, 0.35)}
    return Case(
        model,
        inputs,
        design=design,
        cost=f"ballast * (1 + {_near(rng, 1.2, 0.3)} * damping)",
        limits=[
            (_over("acceleration", 0.5), _odds(rng, 5e-3, 2e-2)),
            (_over("stroke", _near(rng, 11)), _odds(rng, 2e-3, 1e-2)),
        ],
    )


def sea_dike(rng):
    """Earthworks plus mean flood damage of a sea dike, within limits on overtopping and piping."""
    worth, blanket = _near(rng, 900, 0.3), _near(rng, 2, 0.2)

    def model(top, run, berm, surge, wave, steepness, rough, fit, creep):
        height = np.minimum(wave * (0.6 + 0.15 * surge), 0.55 * np.maximum(surge + 1, 0.2))
        breaker, free = 1 / (run * np.sqrt(steepness)), (top - surge) / (height * rough)
        # EurOtop's mean discharge: that of breaking waves, capped by that of surging ones.
        breaking = np.log(0.067 * run**0.5 * breaker) - 4.75 * fit * free / breaker
        surging = np.log(0.2) - 2.6 * fit * free
        flow = np.log(1e3 * np.sqrt(GRAVITY * height**3)) + np.minimum(breaking, surging)
        return {
            "overtopping": flow / np.log(10),  # decades above a litre a second for each metre
            "piping": creep * (surge - 0.3 * blanket) / (top * (run + 3) + berm),
            "damage": worth / (1 + np.exp(np.minimum(1.2 * (np.log(30) - flow), 200))),
        }

    inputs = {
        "top": Law("Normal", "crest", 0.1),
        "run": "slope",
        "berm": "apron",
        "surge": Law("Gumbel", _near(rng, 2.8), _near(rng, 0.42)),
        "wave": Law("Weibull", _near(rng, 1.4, 0.15), cov=0.25),
        "steepness": Law("LogNormal", 0.04, cov=0.15),
        "rough": Law("Uniform", 0.92, 0.03),
        "fit": Law("Normal", 1, 0.1),
        "creep": Law("LogNormal", _near(rng, 17), cov=0.18),
    }
    return Case(
        model,
        inputs,
        design={"crest": (8, 4.5, 11), "slope": (4, 2.5, 8), "apron": (35, 0, 80)},
        cost=f"0.1 * crest ** 2 * (slope + 3) + {_near(rng, 0.25, 0.2)} * apron + crest * slope / 4",
        loss=Statistic("mean", "damage"),
        limits=[
            (_over("overtopping"), _odds(rng, 3e-3, 1e-2)),
            (_over("piping"), _odds(rng, 1e-3, 3e-3)),
        ],
    )


GENERATORS = [
    strip_footing,
    weld_crack,
    oil_cooler,
    filter_mask,
    fan_on_mounts,
    gearbox_end_play,
    stirred_reactor,
    detention_pond,
    solar_plant,
    export_order,
    two_storey_frame,
    retaining_wall,
    heat_sink,
    shrink_fit,
    water_main,
    buck_converter,
    district_heating,
    antenna_mast,
    wet_runway,
    laminate_panel,
    radio_hop,
    bridge_deck,
    footbridge_damper,
    sea_dike,
]

"""Trajectories in dymos, each with an answer that dymos has no part in."""

import dymos
import numpy as np
import openmdao.api as om
from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE
from scipy import integrate, interpolate, optimize, stats

import rbdo
from rbdo.components import ReliabilityDriver

DEFECTS = {"*.states:*": "*.defects:*"}
GRAVITY, RISK = 9.80665, 0.01


def slide_driver(states, **options):
    scatter = {"traj.parameters:g": rbdo.Normal(cov=0.02)}
    return ReliabilityDriver(scatter=scatter, risk=RISK, states=states, **options)


def slide(driver, *transcriptions, fix_final=False, **state):
    """The brachistochrone, in one phase for each transcription. The bead must reach x = 10."""
    top = om.Problem(reports=False, driver=driver)
    trajectory = top.model.add_subsystem("traj", dymos.Trajectory())
    targets = {f"p{k}": ["g"] for k in range(len(transcriptions))}
    trajectory.add_parameter("g", units="m/s**2", val=GRAVITY, targets=targets)
    phases = [dymos.Phase(ode_class=BrachistochroneODE, transcription=t) for t in transcriptions]
    count = len(phases)
    for k, phase in enumerate(phases):
        trajectory.add_phase(f"p{k}", phase)
        is_last = k == count - 1
        phase.set_time_options(fix_initial=not k, fix_duration=not is_last)
        if is_last:
            phase.set_time_options(duration_bounds=(0.5, 10))
        for name in "xyv":
            phase.add_state(name, fix_initial=not k, fix_final=fix_final and name != "v", **state)
        phase.add_control("theta", units="deg", lower=0.01, upper=179.9)
    if count > 1:
        trajectory.link_phases([f"p{k}" for k in range(count)], ["time", "x", "y", "v", "theta"])
    if not fix_final:
        phases[-1].add_boundary_constraint("x", loc="final", lower=10)
        phases[-1].add_boundary_constraint("y", loc="final", equals=5)
    phases[-1].add_objective("time", loc="final", scaler=10)
    top.setup()
    for k, phase in enumerate(phases):
        shares = np.array([k, k + 1]) / count
        phase.set_time_val(2 * k / count, 2 / count)
        for name, (first, last) in {"x": (0, 10), "y": (10, 5), "v": (0, 9.9)}.items():
            phase.set_state_val(name, first + shares * (last - first))
        phase.set_control_val("theta", 5 + 95 * shares)
    return top


def least_slide_time():
    """Distances are in proportion to g, so the best path is the cycloid to a farther point."""
    reach = 10 / (1 - 0.02 * stats.norm.isf(RISK))
    angle = optimize.brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - reach / 5, 1, 6)
    return angle * np.sqrt(5 / (1 - np.cos(angle)) / GRAVITY)


TOP_SPEED, TRACK, SEGMENTS = 12.0, 100.0, 6
CART_SCATTER = {"mass": (1000.0, 0.05), "drag": (8.0, 0.15)}


class Cart(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("num_nodes", types=int)

    def setup(self):
        nodes = np.arange(self.options["num_nodes"])
        for name in ("v", "force", "mass", "drag"):
            self.add_input(name, np.ones(len(nodes)))
        self.add_output("acceleration", np.zeros(len(nodes)), units="1/s")
        self.add_output("speed", np.zeros(len(nodes)), units="1/s")
        self.declare_partials("acceleration", "*", rows=nodes, cols=nodes)
        self.declare_partials("speed", "v", rows=nodes, cols=nodes, val=1.0)

    def compute(self, inputs, outputs):
        v, force, mass, drag = inputs.values()
        outputs["acceleration"], outputs["speed"] = (force - drag * v**2) / mass, v

    def compute_partials(self, inputs, partials):
        v, force, mass, drag = inputs.values()
        partials["acceleration", "v"] = -2 * drag * v / mass
        partials["acceleration", "force"] = 1 / mass
        partials["acceleration", "mass"] = -(force - drag * v**2) / mass**2
        partials["acceleration", "drag"] = -(v**2) / mass


def cart_driver(**options):
    scatter = {
        f"traj.run.parameters:{n}": rbdo.LogNormal(cov=c) for n, (_, c) in CART_SCATTER.items()
    }
    return ReliabilityDriver(scatter=scatter, risk=RISK, states=DEFECTS, **options)


def cart(driver):
    """The quickest run along a track, by Radau collocation, with a speed limit all the way."""
    top = om.Problem(reports=False, driver=driver)
    phase = dymos.Phase(ode_class=Cart, transcription=dymos.Radau(num_segments=SEGMENTS, order=3))
    top.model.add_subsystem("traj", dymos.Trajectory()).add_phase("run", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(5, 30), duration_ref=10)
    phase.add_state("x", rate_source="speed", fix_initial=True, ref=100)
    phase.add_state("v", rate_source="acceleration", fix_initial=True, ref=10)
    phase.add_control("force", lower=0, upper=4000, ref=4000, control_type="polynomial", order=3)
    for name, (mean, _) in CART_SCATTER.items():
        phase.add_parameter(name, val=mean)
    phase.add_path_constraint("v", upper=TOP_SPEED, ref=10)
    phase.add_boundary_constraint("x", loc="final", lower=TRACK, ref=100)
    phase.add_objective("time", loc="final", ref=10)
    top.setup()
    phase.set_time_val(0, 15)
    phase.set_state_val("x", [0, TRACK])
    phase.set_state_val("v", [0, 10])
    phase.set_control_val("force", [2000, 1000])
    return top


def cart_risks(top, count=2**16):
    """By SciPy's integrator: the worst risk of speeding at a node, and that of falling short."""
    times, forces = (top.get_val(f"traj.run.timeseries.{n}").ravel() for n in ("time", "force"))
    times, first = np.unique(times.round(9), return_index=True)
    force = interpolate.CubicSpline(times, forces[first])
    normals = stats.norm.ppf(stats.qmc.Sobol(2, seed=1).random(count)).T
    mass, drag = (
        mean / np.hypot(1, cov) * np.exp(np.sqrt(np.log1p(cov**2)) * row)
        for (mean, cov), row in zip(CART_SCATTER.values(), normals, strict=True)
    )

    def rates(time, y):
        return np.append(y[count:], (force(time) - drag * y[count:] ** 2) / mass)

    path = integrate.solve_ivp(
        rates, times[[0, -1]], np.zeros(2 * count), t_eval=times, rtol=1e-8
    ).y
    return (path[count:] > TOP_SPEED).mean(axis=0).max(), (path[:count, -1] < TRACK).mean()

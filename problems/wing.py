"""OpenAeroStruct's transport wing: a vortex lattice coupled to a tubular spar."""

from typing import Any

import numpy as np
import openmdao.api as om

import rbdo
from rbdo.components import OpenMDAOModel

SCATTER = {
    "rho": rbdo.LogNormal(cov=0.03),
    "v": rbdo.Normal(cov=0.02),
    "wing.thickness_cp": rbdo.LogNormal(cov=0.05),
}
"""In the air's density, the speed and the spar's wall, as `ReliabilityDriver` takes it."""
RISK = {"failure": 1e-3}

_FLIGHT: dict[str, tuple[Any, str | None]] = {
    "v": (248.136, "m/s"),
    "alpha": (5.0, "deg"),
    "Mach_number": (0.84, None),
    "re": (1e6, "1/m"),
    "rho": (0.38, "kg/m**3"),
    "CT": (9.80665 * 17e-6, "1/s"),
    "R": (11.165e6, "m"),
    "W0": (1.2e5, "kg"),
    "speed_of_sound": (295.4, "m/s"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}
_LINKS = {
    "local_stiff_transformed": ["coupled.wing.local_stiff_transformed"],
    "nodes": ["coupled.wing.nodes", "wing_perf.nodes"],
    "mesh": ["coupled.wing.mesh"],
    "radius": ["wing_perf.radius"],
    "thickness": ["wing_perf.thickness"],
    "t_over_c": ["wing_perf.t_over_c"],
    "cg_location": ["total_perf.wing_cg_location"],
    "structural_mass": ["total_perf.wing_structural_mass"],
}
_THICKNESS = np.array([0.1, 0.2, 0.3]), 0.01, 0.5
_TWIST_LIMITS, _ALPHA_LIMITS = (-10.0, 15.0), (-10.0, 10.0)
_RESPONSES = {
    "fuel": "cruise.fuelburn",
    "failure": "cruise.wing_perf.failure",
    "overlap": "cruise.wing_perf.thickness_intersects",
    "imbalance": "cruise.L_equals_W",
}


def deterministic_wing(**options: Any) -> om.Problem:
    """The least fuel, with no scatter. It has no driver and is not set up.

    The `options` go to `om.Problem`.
    """
    top = om.Problem(make_group(), **{"reports": False, **options})
    model = top.model
    model.add_design_var("wing.twist_cp", *_TWIST_LIMITS)
    model.add_design_var("wing.thickness_cp", *_THICKNESS[1:], scaler=1e2)
    model.add_design_var("alpha", *_ALPHA_LIMITS)
    model.add_objective(_RESPONSES["fuel"], scaler=1e-5)
    model.add_constraint(_RESPONSES["failure"], upper=0.0, alias="failure")
    model.add_constraint(_RESPONSES["overlap"], upper=0.0, alias="overlap")
    model.add_constraint(_RESPONSES["imbalance"], equals=0.0, alias="imbalance")
    return top


def wing() -> rbdo.Problem:
    twist, flight = _surface()["twist_cp"], {name: value for name, (value, _) in _FLIGHT.items()}
    paths = {"twist": "wing.twist_cp", "wall": "wing.thickness_cp"}
    return rbdo.Problem(
        OpenMDAOModel(make_group, _RESPONSES, paths, derivatives=True),
        title="Aerostructural wing",
        design={
            "twist": rbdo.Design(twist, *_TWIST_LIMITS),
            "thickness": rbdo.Design(*_THICKNESS),
            "alpha": rbdo.Design(flight["alpha"], *_ALPHA_LIMITS),
        },
        inputs={
            "rho": SCATTER["rho"].with_mean(flight["rho"]),
            "v": SCATTER["v"].with_mean(flight["v"]),
            "wall": SCATTER["wing.thickness_cp"].with_mean("thickness"),
        },
        parameters={"allowed": RISK["failure"]},
        minimize="mean(fuel)",
        subject_to=[
            "probability(failure > 0) <= allowed",
            "mean(overlap) <= 0",
            "mean(imbalance) == 0",
        ],
    )


def make_group() -> om.Group:
    surface = _surface()
    from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint

    group, flight = om.Group(), om.IndepVarComp()
    for name, (value, unit) in _FLIGHT.items():
        flight.add_output(name, value, units=unit)
    group.add_subsystem("flight", flight, promotes=["*"])
    group.add_subsystem("wing", AerostructGeometry(surface=surface))
    group.add_subsystem("cruise", AerostructPoint(surfaces=[surface]), promotes_inputs=[*_FLIGHT])
    for name, targets in _LINKS.items():
        group.connect(f"wing.{name}", [f"cruise.{target}" for target in targets])
    return group


def _surface() -> dict[str, Any]:
    """Half of the Common Research Model's wing, in three panels, with an aluminium spar."""
    try:
        from openaerostruct.meshing.mesh_generator import generate_mesh
    except ImportError:
        raise rbdo.ProblemError(
            "The wing needs OpenAeroStruct. Install it: pip install openaerostruct"
        ) from None
    grid = {"num_y": 7, "num_x": 2, "wing_type": "CRM", "symmetry": True, "num_twist_cp": 3}
    mesh, twist = generate_mesh(grid)
    return {
        "name": "wing",
        "symmetry": True,
        "S_ref_type": "wetted",
        "mesh": mesh,
        "twist_cp": twist,
        "CL0": 0.0,
        "CD0": 0.015,
        "k_lam": 0.05,
        "t_over_c_cp": np.array([0.15]),
        "c_max_t": 0.303,
        "with_viscous": True,
        "with_wave": False,
        "fem_model_type": "tube",
        "thickness_cp": _THICKNESS[0].copy(),
        "E": 70e9,
        "G": 30e9,
        "yield": 500e6,
        "safety_factor": 2.5,
        "mrho": 3e3,
        "fem_origin": 0.35,
        "wing_weight_ratio": 2.0,
        "struct_weight_relief": False,
        "distributed_fuel_weight": False,
        "exact_failure_constraint": False,
    }

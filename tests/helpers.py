"""Problems and independent answers that several test files use."""

import ctypes
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import rbdo


class Counted:
    """A model that counts its own calls."""

    def __init__(self, function):
        self.function = function
        self.calls = 0

    def __call__(self, **values):
        self.calls += 1
        return self.function(**values)


def standard(count=None):
    return rbdo.Normal(mean=0, std=1, size=count)


def margin_problem(start=5.0, upper=20.0, allowed=1e-3, **more):
    """The least mean that keeps a unit normal above zero; the answer is norm.isf(allowed)."""
    stated = {"minimize": "d", "subject_to": [f"probability(g < 0) <= {allowed}"]}
    return rbdo.Problem(
        lambda x: {"g": x},
        design={"d": rbdo.Design(start, lower=-20, upper=upper)},
        inputs={"x": rbdo.Normal(mean="d", std=1)},
        **(stated | more),
    )


def sobol_normals(dimensions, power=20):
    return special.ndtri(stats.qmc.Sobol(dimensions, seed=1, bits=53).random_base2(power))


def true_truss_probability(areas):
    """Direct sampling of the finite-element model, with no surrogate."""
    from rbdo.problems.trusses import tip_deflection

    spread = np.log1p(0.1**2)
    sections = areas * np.exp(np.sqrt(spread) * sobol_normals(10) - spread / 2)
    return np.mean([(tip_deflection(part)["tip"] > 14).mean() for part in np.split(sections, 16)])


def central_difference(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


def local_cluster(folder, workers=2, threads=1, **options):
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Dask waits for Windows's clock to tick coarsely, which Wine's never does")
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=folder,
        **options,
    )


def diverging():
    return rbdo.Problem(
        lambda x: {"g": 3 - x[0] if x[1] < 2.5 else np.nan}, inputs={"x": standard(2)}
    )


def adaptive_with(parts=lambda usual: {}, search=None, **options):
    """The default method with other `parts(usual)`, or other `search` settings, both by name."""

    class Changed(rbdo.Adaptive):
        def parts(self, study):
            usual = super().parts(study)
            return replace(usual, **parts(usual))

        def search_settings(self, study):
            return replace(super().search_settings(study), **search or {})

    return Changed(**options)


class Wrapped:
    """A part of the loop, with some of its methods replaced. Each gets the `part` first."""

    def __init__(self, part, **methods):
        self.part = part
        vars(self).update({name: partial(method, part) for name, method in methods.items()})

    def __getattr__(self, name):
        return getattr(self.part, name)

"""Find the parts of an OpenMDAO model that need a nonlinear solver and have none."""

import openmdao.api as om

from rbdo.errors import ProblemError

_ONE_PASS = (type(None), om.NonlinearRunOnce)
_ONLY_PASSES = (*_ONE_PASS, om.NonlinearBlockGS, om.NonlinearBlockJac)


def computed_outputs(model: om.Group) -> set[str]:
    """The paths of the outputs that are not independent variables."""
    outputs = model.get_io_metadata("output", ["tags"], return_rel_names=False)
    return {path for path, meta in outputs.items() if "openmdao:indep_var" not in meta["tags"]}


def require_solvers(model: om.Group) -> None:
    """Refuse a model that a run leaves unconverged, of which OpenMDAO itself would say nothing."""
    computed = computed_outputs(model)
    systems = {"": model} | {f"{s.pathname}.": s for s in model.system_iter(recurse=True)}
    repeated, solved = (
        tuple(path for path, s in systems.items() if not isinstance(s.nonlinear_solver, weak))
        for weak in (_ONE_PASS, _ONLY_PASSES)
    )
    for path, system in systems.items():
        own_way = getattr(getattr(system, "solve_nonlinear", None), "__func__", None)
        if own_way is om.ImplicitComponent.solve_nonlinear and not path.startswith(solved):
            raise ProblemError(
                f"Nothing solves the implicit component {system.pathname!r}. Give it, or a group "
                "above it, a nonlinear_solver such as om.NewtonSolver."
            )
    order = {system.pathname: k for k, system in enumerate(systems.values())}
    for target in model.get_io_metadata("input", ["tags"], return_rel_names=False):
        source = model.get_source(target)
        reader, writer = target.rpartition(".")[0], source.rpartition(".")[0]
        if (
            source in computed
            and order.get(writer, -1) > order[reader]
            and not any(source.startswith(path) and target.startswith(path) for path in repeated)
        ):
            raise ProblemError(
                f"{reader!r} reads {source!r} before it is computed. Reorder the two or, if they "
                "are coupled, give their group a nonlinear_solver such as om.NonlinearBlockGS."
            )

"""How an OpenMDAO model's parts feed each other, and which need a solver and have none."""

from typing import Any

import openmdao.api as om

from rbdo.errors import ProblemError

_ONE_PASS = (type(None), om.NonlinearRunOnce)
_ONLY_PASSES = (*_ONE_PASS, om.NonlinearBlockGS, om.NonlinearBlockJac)


def computed_outputs(model: om.Group) -> set[str]:
    """The paths of the outputs that are not independent variables."""
    outputs = model.get_io_metadata("output", ["tags"], return_rel_names=False)
    return {path for path, meta in outputs.items() if "openmdao:indep_var" not in meta["tags"]}


def iterates(model: om.Group) -> bool:
    """Whether a run may depend on the guesses that it starts from."""
    return any(
        isinstance(system, om.ImplicitComponent)
        or not isinstance(system.nonlinear_solver, _ONE_PASS)
        for system in _by_prefix(model).values()
    )


def require_solvers(model: om.Group) -> None:
    """Refuse a model that a run leaves unconverged, of which OpenMDAO itself would say nothing."""
    systems = _by_prefix(model)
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
    if early := _read_early(model, repeated):
        raise ProblemError(
            f"{early[0]!r} reads {early[1]!r} before it is computed. Reorder the two or, if they "
            "are coupled, give their group a nonlinear_solver such as om.NonlinearBlockGS."
        )


def unsolved_linear_part(model: om.Group, approximated: tuple[str, ...]) -> str | None:
    """Why the totals would be wrong, if they would. The `approximated` groups take differences."""
    systems = _by_prefix(model)
    solved = approximated + tuple(path for path, s in systems.items() if _solves_linear(s))
    for path, system in systems.items():
        own_way = getattr(getattr(system, "solve_linear", None), "__func__", None)
        if own_way is om.ImplicitComponent.solve_linear and not path.startswith(solved):
            return f"No linear solver covers the implicit component {system.pathname!r}."
    early = _read_early(model, solved)
    return early and f"No linear solver covers the coupling of {early[0]!r} and {early[1]!r}."


def outer_linear_solvers(model: om.Group) -> list[Any]:
    """Those that must converge. One below another may be only its preconditioner."""
    found: dict[str, Any] = {}
    for path, system in _by_prefix(model).items():
        if _solves_linear(system) and not path.startswith(tuple(found)):
            found[path] = system.linear_solver
    return list(found.values())


def downstream(model: om.Group, sources: set[str]) -> set[str]:
    """The outputs that some sources may affect, by the connections and not by any partials."""
    feeds = [(model.get_source(target), _owner(target)) for target in _inputs(model)]
    computed, reached = computed_outputs(model), set(sources)
    while True:
        readers = {reader for source, reader in feeds if source in reached}
        if not (more := {path for path in computed - reached if _owner(path) in readers}):
            return reached
        reached |= more


def _read_early(model: om.Group, repeated: tuple[str, ...]) -> tuple[str, str] | None:
    """A component and an output that it reads too early, outside the `repeated` groups."""
    computed = computed_outputs(model)
    order = {system.pathname: k for k, system in enumerate(_by_prefix(model).values())}
    for target in _inputs(model):
        source = model.get_source(target)
        if (
            source in computed
            and order.get(_owner(source), -1) > order[_owner(target)]
            and not any(source.startswith(path) and target.startswith(path) for path in repeated)
        ):
            return _owner(target), source
    return None


def _solves_linear(system: Any) -> bool:
    return not isinstance(system.linear_solver, type(None) | om.LinearRunOnce)


def _by_prefix(model: om.Group) -> dict[str, Any]:
    return {"": model} | {f"{s.pathname}.": s for s in model.system_iter(recurse=True)}


def _inputs(model: om.Group) -> list[str]:
    return list(model.get_io_metadata("input", ["tags"], return_rel_names=False))


def _owner(path: str) -> str:
    return path.rpartition(".")[0]

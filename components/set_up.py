"""The OpenMDAO problem that a user's function makes, ready to run again and again.

All use of OpenMDAO's private problem API is here.
"""

import copy
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.core.total_jac import _TotalJacInfo
from openmdao.utils.reports_system import clear_reports

from rbdo.arrays import Array
from rbdo.components.coupling import (
    computed_outputs,
    iterates,
    outer_linear_solvers,
    require_solvers,
    unsolved_linear_part,
)
from rbdo.components.inner import inner_problem
from rbdo.components.places import Place, Tap
from rbdo.errors import ModelError, ProblemError
from rbdo.simulators.fingerprint import in_former_digests

# A function may hand every thread the same problem, so they take turns.
_turns: weakref.WeakKeyDictionary[om.Group, threading.RLock] = weakref.WeakKeyDictionary()
_making = threading.RLock()


class SetUp:
    """`names` are the promoted names, and `settable` those that the model does not compute.

    `computed` are the paths of the outputs that it does, and `solves` counts its runs.
    """

    def __init__(self, make: Callable[[], Any]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rbdo-")
        with _making:
            try:
                made = make()
                self._is_ready_made = isinstance(made, om.Problem) or _is_top(made)
                self.top = self._adopted(made)
                self._turn = _turns.setdefault(self.top.model, threading.RLock())
                with self._turn:
                    self._problems = list(_with_inner(self.top, self._prepare))
            except ProblemError:
                raise
            except Exception as error:
                raise ProblemError(
                    f"The OpenMDAO group cannot be set up: {type(error).__name__}: {error}"
                ) from error
        model = self.top.model
        _require_one_process(self.top)
        require_solvers(model)
        variables = model.get_io_metadata(metadata_keys=["tags"], return_rel_names=False)
        self.names = {meta["prom_name"]: path for path, meta in variables.items()}
        self.computed = computed = computed_outputs(model)
        self.settable = {name for name in self.names if model.get_source(name) not in computed}
        self._solvers = [solver for p in self._problems for solver in _nonlinear_solvers(p)]
        self._discrete = [(p, path) for p in self._problems for path in _discrete_outputs(p)]
        self._taps: dict[Place, Tap] = {}
        self.solves = 0
        self.iterates = any(iterates(problem.model) for problem in self._problems)

    def _adopted(self, made: Any) -> om.Problem:
        return _as_problem(made, self._folder.name)

    def _prepare(self, problem: om.Problem) -> None:
        problem.final_setup()
        problem.set_solver_print(-1)

    def _solve(self) -> None:
        self.top.run_model()

    def unit(self, name: str) -> str | None:
        """The unit in which `get_val` and `set_val` hold a variable."""
        graph = self.top.model.get_conn_graph()
        return graph.nodes[graph.find_node("", name)]["attrs"].units

    def tap(self, place: Place) -> Tap | None:
        """Where a place's numbers lie, unless it is a discrete variable."""
        if place not in self._taps:
            if (self.top, self.top.model.get_source(place.variable)) in self._discrete:
                return None
            with self.borrowed() as top:
                self._taps[place] = Tap.probed(top, place)
        return self._taps[place]

    def taps(self, places: Iterable[Place]) -> list[Tap]:
        """Those of the continuous variables among some places."""
        return list(filter(None, map(self.tap, places)))

    def set(self, place: Place, value: Any) -> None:
        if not (tap := self.tap(place)):
            self.top.set_val(place.variable, value)
            return
        try:
            tap.set(self.top, value)
        except ValueError as error:
            raise ModelError(
                f"{place.variable!r}, of shape {tap.elements.shape}, cannot take a value of shape "
                f"{np.shape(value)}: {error}."
            ) from None

    def values(self) -> Array:
        """All continuous outputs as one vector, with those of the problems within."""
        return np.concatenate([vector.asarray() for vector in self._outputs()])

    def load(self, values: Array) -> None:
        """The reverse of `values`."""
        ends = np.cumsum([len(vector) for vector in self._outputs()])
        for vector, part in zip(self._outputs(), np.split(values, ends[:-1]), strict=True):
            vector.set_val(part)

    def _outputs(self) -> list[Any]:
        return [problem.model.get_nonlinear_vectors()[1] for problem in self._problems]

    def discrete_values(self) -> list[Any]:
        return [problem.get_val(path) for problem, path in self._discrete]

    def why_no_totals(self) -> str | None:
        """What keeps OpenMDAO from working out total derivatives, if anything does."""
        model = self.top.model
        if not model._use_derivatives:
            return "The problem was set up with derivatives=False."
        groups = model.system_iter(include_self=True, recurse=True, typ=om.Group)
        prefixes = (g.pathname and f"{g.pathname}." for g in groups if g._owns_approx_jac)
        flaw = unsolved_linear_part(model, tuple(prefixes))
        return flaw and f"{flaw} Give their group a linear_solver such as om.DirectSolver."

    def totals(
        self, of: Mapping[str, Array], wrt: Mapping[str, Array]
    ) -> dict[tuple[str, str], Array]:
        """The derivatives between some elements of outputs, given by flat indices, after a run."""

        def indices(elements: Mapping[str, Array]) -> list[Array | None]:
            values = [(self.top.get_val(source), at) for source, at in elements.items()]
            return [
                None if len(at) == np.size(value) else np.array(np.unravel_index(at, value.shape))
                for value, at in values
            ]

        strict = [solver for p in self._problems for solver in outer_linear_solvers(p.model)]
        try:
            with (
                _options(strict, err_on_non_converge=True),
                _unsaved_colorings(self._problems),
                _fresh_approximations(self.top.model),
            ):
                # Problem.compute_totals would apply the units and indices of the driver's variables.
                return _TotalJacInfo(
                    self.top,
                    list(of),
                    list(wrt),
                    "flat_dict",
                    approx=self.top.model._owns_approx_jac,
                    driver=False,
                    driver_scaling=False,
                    of_indices=indices(of),
                    wrt_indices=indices(wrt),
                ).compute_totals()
        except om.AnalysisError as error:
            raise ModelError(
                f"Its derivatives were not found: {error} Raise that solver's maxiter, use "
                "om.DirectSolver, or give derivatives=False."
            ) from None

    def beyond_the_code(self) -> list[Any]:
        """What tells a ready-made model from another, since a function may only hand it over."""
        if not self._is_ready_made:
            return []
        model = self.top.model
        with self._turn:
            if in_former_digests():  # those runs were made without the values from `set_val`
                return [] if _holds_defaults(model) else ["another model"]
            values = {name: copy.deepcopy(model.get_val(name)) for name in sorted(self.settable)}
            sources = {name: model.get_source(name) for name in self.names.keys() - self.settable}
            systems = [s for p in self._problems for s in p.model.system_iter(True, recurse=True)]
            return [values, sorted(sources.items()), list(map(_described, systems))]

    @contextmanager
    def borrowed(self, keep: bool = False) -> Iterator[om.Problem]:
        """The problem, for one run. Afterwards it is as it was, unless it is to `keep` a good run."""
        with self._turn, ExitStack() as undo:
            for problem in self._problems:
                model = problem.model
                for vector in (*model.get_nonlinear_vectors(), *model.get_linear_vectors()):
                    if vector is not None:
                        undo.callback(vector.set_val, vector.asarray(copy=True))
            for problem, path in self._discrete:
                undo.callback(problem.set_val, path, copy.deepcopy(problem.get_val(path)))
            for solver in self._solvers:  # such as Broyden's matrix, or the last good solution
                state = {name: _copied(value) for name, value in vars(solver).items()}
                undo.callback(vars(solver).update, state)
            with _options(self._solvers, err_on_non_converge=True):
                yield self.top
            if keep:
                undo.pop_all()

    def run(self) -> None:
        self.solves += 1
        try:
            self._solve()
        except om.AnalysisError as error:
            raise ModelError(str(error)) from None
        for inner in self._problems[1:]:
            driver = inner.driver
            if driver.supports["optimization"] and driver.iter_count and not driver.result.success:
                raise ModelError(f"The {type(driver).__name__} of a submodel did not converge.")


class Driven(SetUp):
    """A problem whose driver is running. Its reports, recorders and print levels stay its own."""

    def _adopted(self, made: Any) -> om.Problem:
        return made

    def _prepare(self, problem: om.Problem) -> None:
        if problem is not self.top:
            problem.final_setup()

    def _solve(self) -> None:
        self.top.driver._run_solve_nonlinear()  # run_model would start the recorders anew

    def totals(
        self, of: Mapping[str, Array], wrt: Mapping[str, Array]
    ) -> dict[tuple[str, str], Array]:
        start = time.perf_counter()
        found = super().totals(of, wrt)
        self.top.driver.result.deriv_time += time.perf_counter() - start
        return found

    @cached_property
    def _printing(self) -> list[Any]:
        return [solver for problem in self._problems for solver in _all_solvers(problem)]

    @contextmanager
    def borrowed(self, keep: bool = False) -> Iterator[om.Problem]:
        with super().borrowed(keep) as top, _options(self._printing, iprint=-1):
            yield top


@contextmanager
def _options(solvers: Iterable[Any], **values: Any) -> Iterator[None]:
    """Set the options of those solvers that have them, for a while."""
    with ExitStack() as undo:
        for solver in solvers:
            for name, value in values.items():
                if name in solver.options:
                    undo.callback(solver.options.set, **{name: solver.options[name]})
                    solver.options[name] = value
        yield


@contextmanager
def _unsaved_colorings(problems: Iterable[om.Problem]) -> Iterator[None]:
    """An ExecComp finds its sparsity unasked, and would leave a file of it in the user's folder."""
    with ExitStack() as undo:
        for problem in problems:
            for part in problem.model.system_iter(recurse=True, typ=om.ExecComp):
                part._save_coloring = lambda coloring: None
                undo.callback(delattr, part, "_save_coloring")
        yield


@contextmanager
def _fresh_approximations(model: om.Group) -> Iterator[None]:
    """A group with `approx_totals` keeps the columns that its first derivatives asked for.

    So it must forget the user's before ours, and ours before the user's next.
    """

    def forget() -> None:
        for group in model.system_iter(recurse=True, typ=om.Group):
            if group._owns_approx_jac:
                group._first_call_to_linearize, group._jacobian = True, None
                group._clear_jac_caches()

    forget()
    try:
        yield
    finally:
        forget()


def _require_one_process(problem: om.Problem) -> None:
    if problem.comm.size > 1:
        raise ProblemError(
            f"The OpenMDAO problem is spread over {problem.comm.size} MPI processes, and rbdo runs a "
            "model in one. Start Python without mpirun, and give workers= to make several runs at a "
            "time. A model that needs MPI can be an rbdo.Command that starts mpirun."
        )


def _is_set_up(system: Any) -> bool:
    state = getattr(system, "_problem_meta", None)
    return state is not None and state["setup_status"] >= _SetupStatus.POST_SETUP


def _is_top(system: Any) -> bool:
    return _is_set_up(system) and not system.pathname


def _as_problem(made: Any, folder: str) -> om.Problem:
    """A second `setup` would drop the values and options of the first, so none is made."""
    if isinstance(made, om.Problem):
        clear_reports(made)
        if not _is_set_up(made.model):
            if Path(made.options["work_dir"]) == Path.cwd():
                made.options["work_dir"] = folder
            made.setup()
        return made
    if hasattr(made, "_rbdo_problem"):  # the function returns the same group each time
        return made._rbdo_problem
    top = inner_problem(folder)
    if _is_top(made):  # its own problem is out of reach, so this one takes its place
        top.setup()
        top.model, top._metadata = made, made._problem_meta
        top._orig_mode = made._problem_meta["orig_mode"]
    elif _is_set_up(made):
        raise ProblemError(
            f"{made.pathname!r} is part of a problem that is set up, and would lose its values. "
            "Return that problem, or make the group anew."
        )
    else:
        top.model.add_subsystem("model", made, promotes=["*"])
        top.setup()
        made._rbdo_problem = top
    return top


def _described(system: Any) -> list[Any]:
    is_users = not type(system).__module__.startswith("openmdao.")
    options = dict(system.options.items()) if is_users else {}
    formulas = getattr(system, "_exprs", None)
    return [system.pathname, type(system), type(system.nonlinear_solver), formulas, options]


def _holds_defaults(model: om.Group) -> bool:
    """Whether each independent variable has a value that the model itself declares for it."""
    untouched = computed_outputs(model)
    for system in model.system_iter(include_self=True, recurse=True):
        if isinstance(system, om.Group):
            declared = system._static_group_inputs | system._group_inputs
        else:
            declared = {} if system.name == "_auto_ivc" else system._var_rel2meta
        for name, meta in declared.items():
            with suppress(ValueError):  # the declared value is only a placeholder of another shape
                if np.all(system.get_val(name, meta.get("units")) == meta["val"]):
                    untouched.add(system.get_source(name))
    return untouched >= set(model.get_io_metadata("output", ["tags"], return_rel_names=False))


def _with_inner(problem: om.Problem, prepare: Callable[[om.Problem], None]) -> Iterator[om.Problem]:
    """A problem and those that its components hold, as SubmodelComp does, all made ready."""
    prepare(problem)
    yield problem
    for system in problem.model.system_iter(recurse=True):
        for held in list(vars(system).values()):
            if isinstance(held, om.Problem) and _is_set_up(held.model):
                if not _holds(held, system):
                    yield from _with_inner(held, prepare)
                if isinstance(system, om.SubmodelComp):
                    require_solvers(held.model)


def _holds(problem: om.Problem, system: Any) -> bool:
    return any(part is system for part in problem.model.system_iter(recurse=True))


def _nonlinear_solvers(problem: om.Problem) -> list[Any]:
    systems = problem.model.system_iter(include_self=True, recurse=True)
    return [system.nonlinear_solver for system in systems if system.nonlinear_solver is not None]


def _all_solvers(problem: om.Problem) -> list[Any]:
    systems = problem.model.system_iter(include_self=True, recurse=True)
    found = [solver for s in systems for solver in (s.nonlinear_solver, s.linear_solver)]
    for part in ("linear_solver", "linesearch", "precon"):
        found += [getattr(solver, part, None) for solver in found]
    return [solver for solver in found if solver is not None]


def _discrete_outputs(problem: om.Problem) -> list[str]:
    outputs = problem.model.get_io_metadata("output", ["tags"], return_rel_names=False)
    return [path for path, meta in outputs.items() if meta["discrete"]]


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value

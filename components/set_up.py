"""The OpenMDAO problem that a user's function makes, ready to run again and again.

All use of OpenMDAO's private problem API is here.
"""

import copy
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.constants import _SetupStatus
from openmdao.utils.reports_system import clear_reports

from rbdo.components.coupling import computed_outputs, require_solvers
from rbdo.errors import ModelError, ProblemError
from rbdo.models.fingerprint import in_former_digests

# A function may hand every thread the same problem, so they take turns.
_turns: weakref.WeakKeyDictionary[om.Group, threading.RLock] = weakref.WeakKeyDictionary()
_making = threading.RLock()


class SetUp:
    """`names` are the promoted names, and `settable` those that the model does not compute."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rbdo-")
        with _making:
            try:
                made = make()
                self._is_ready_made = isinstance(made, om.Problem) or _is_top(made)
                self.top = _as_problem(made, self._folder.name)
                self._turn = _turns.setdefault(self.top.model, threading.RLock())
                with self._turn:
                    self._problems = list(_with_inner(self.top))
            except ProblemError:
                raise
            except Exception as error:
                raise ProblemError(
                    f"The OpenMDAO group cannot be set up: {type(error).__name__}: {error}"
                ) from error
        model = self.top.model
        require_solvers(model)
        variables = model.get_io_metadata(metadata_keys=["tags"], return_rel_names=False)
        self.names = {meta["prom_name"]: path for path, meta in variables.items()}
        computed = computed_outputs(model)
        self.settable = {name for name in self.names if model.get_source(name) not in computed}
        self._solvers = [solver for p in self._problems for solver in _nonlinear_solvers(p)]
        self._discrete = [(p, path) for p in self._problems for path in _discrete_outputs(p)]
        for solver in self._solvers:
            if "err_on_non_converge" in solver.options:
                solver.options["err_on_non_converge"] = True

    def variable(self, name: str) -> str:
        """The same text for all names that set the same numbers."""
        source = self.top.model.get_source(name)
        is_whole = np.size(self.top.get_val(name)) == np.size(self.top.get_val(source))
        return source if is_whole else name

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
    def borrowed(self) -> Iterator[om.Problem]:
        """The problem, for one run. Afterwards it is as it was, whatever the run has left."""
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
            yield self.top

    def run(self) -> None:
        try:
            self.top.run_model()
        except om.AnalysisError as error:
            raise ModelError(str(error)) from None
        for inner in self._problems[1:]:
            driver = inner.driver
            if driver.supports["optimization"] and driver.iter_count and not driver.result.success:
                raise ModelError(f"The {type(driver).__name__} of a submodel did not converge.")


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
    top = om.Problem(reports=False, work_dir=folder)
    if _is_top(made):  # its own problem is out of reach, so this one takes its place
        top.setup()
        top.model, top._metadata = made, made._problem_meta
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


def _with_inner(problem: om.Problem) -> Iterator[om.Problem]:
    """A problem and those that its components hold, as SubmodelComp does, all made ready."""
    problem.final_setup()
    problem.set_solver_print(-1)
    yield problem
    for system in problem.model.system_iter(recurse=True):
        for held in list(vars(system).values()):
            if isinstance(held, om.Problem) and _is_set_up(held.model):
                if not _holds(held, system):
                    yield from _with_inner(held)
                if isinstance(system, om.SubmodelComp):
                    require_solvers(held.model)


def _holds(problem: om.Problem, system: Any) -> bool:
    return any(part is system for part in problem.model.system_iter(recurse=True))


def _nonlinear_solvers(problem: om.Problem) -> list[Any]:
    systems = problem.model.system_iter(include_self=True, recurse=True)
    return [system.nonlinear_solver for system in systems if system.nonlinear_solver is not None]


def _discrete_outputs(problem: om.Problem) -> list[str]:
    outputs = problem.model.get_io_metadata("output", ["tags"], return_rel_names=False)
    return [path for path, meta in outputs.items() if meta["discrete"]]


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value

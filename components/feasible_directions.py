"""The modified method of feasible directions, as an OpenMDAO driver."""

from rbdo.components.driver_base import ProgramDriver
from rbdo.optimization.feasible_directions import Settings, minimize


class FeasibleDirectionsDriver(ProgramDriver):
    """The modified method of feasible directions, for any OpenMDAO problem that has gradients.

    Once an iterate is feasible, each later one is. A trial point that raises `AnalysisError` only
    shortens the step. After a run, `message` says why it stopped and `major_iterations` counts its
    line searches.

    Parameters
    ----------
    tol
        The share of the objective's gradient that the KKT conditions may leave over; 1e-6 by
        default.
    maxiter
        The most major iterations; 200 by default.
    feasible_tol
        The distance beyond a limit, over its variables' size, that counts as broken; 1e-8 by
        default.
    active_tol
        The same distance, within which a limit pushes the direction off; 0.03 by default.
    push_off
        The strength of that push; 1 by default.
    disp
        Whether to print why it stopped.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import rbdo
    >>> top = om.Problem(driver=rbdo.components.FeasibleDirectionsDriver(), reports=False)
    >>> _ = top.model.add_subsystem("f", om.ExecComp(["y = (x - 3)**2", "g = 2 * x"]))
    >>> top.model.add_design_var("f.x", lower=0, upper=10)
    >>> top.model.add_objective("f.y")
    >>> top.model.add_constraint("f.g", upper=4)
    >>> top.setup().run_driver().success, round(top.get_val("f.x").item(), 3)
    (True, 2.0)
    """

    message = "It has not run."
    major_iterations = 0

    def declare_options(self) -> None:
        declare, usual = self.options.declare, Settings()
        declare("tol", usual.tolerance, lower=0.0, desc="Relative error of the KKT conditions.")
        declare("maxiter", usual.iterations, types=int, lower=0, desc="Most major iterations.")
        declare("feasible_tol", usual.feasible, lower=0.0, desc="Distance that counts as broken.")
        declare("active_tol", usual.active, lower=1e-12, desc="Distance that counts as active.")
        declare("push_off", usual.push_off, lower=0.0, desc="How far to lean from active limits.")
        declare("disp", False, types=bool, desc="Whether to print why it stopped.")

    def run(self) -> bool:
        """Returns True on failure, as OpenMDAO expects."""
        names = ("tol", "feasible_tol", "active_tol", "push_off", "maxiter")
        ending = minimize(self.start_run(), Settings(*(self.options[name] for name in names)))
        self.move_to(ending.x)
        self.message, self.major_iterations = ending.message, ending.iterations
        if self.options["disp"]:
            print(f"{ending.message} ({ending.iterations} iterations, {self.iter_count} runs)")
        return not ending.success

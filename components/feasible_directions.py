"""The modified method of feasible directions, as an OpenMDAO driver."""

from rbdo.components.driver_base import ProgramDriver
from rbdo.optimization.feasible_directions import Settings, minimize


class FeasibleDirectionsDriver(ProgramDriver):
    """Optimises any OpenMDAO problem that has gradients. Once it is feasible, each iterate is.

    After a run, `message` says why it stopped and `major_iterations` counts its line searches. A
    trial point that raises `AnalysisError` only shortens the step.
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

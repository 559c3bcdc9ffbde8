"""The lines that a script keeps from SciPy's or pyOptSparse's driver, and the words of this one."""

import re
from typing import Any

import openmdao.api as om

from rbdo.components.drivers import DRIVERS
from rbdo.errors import require_choice

_OPTIMIZERS = (
    "nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa trust-constr "
    "differential_evolution basinhopping shgo dual_annealing "
    "alpso conmin fsqp ipopt nlpqlp nlpy_auglag nomad nsga2 paropt psqp snopt uno"
)
_USED = ("disp", "print_results", "title", "gradient_method")
_INSTEAD = {
    "tol": "the accuracy is method=rbdo.Adaptive(tolerance=0.05)",
    "maxiter": "the budget is method=rbdo.Adaptive(max_runs=200)",
    "hist_file": "runs are stored with out='folder'",
    "hotstart_file": "a study goes on with resume=True",
    "output_dir": "results are written with out='folder'",
}
_IDLE = (
    *_INSTEAD,
    "print_opt_prob",
    "singular_jac_behavior",
    "singular_jac_tol",
    "user_terminate_signal",
)
_FLAGS = {
    r" \(--known\)": "",
    r"--on-failure (\w+)": r"on_failure='\1'",
    r"--resume": "resume=True",
    r"\bmax_runs\b(?!=)": "the method's max_runs",
}


class Leftovers:
    """What a driver was told that only other drivers know. `calls` are of their methods."""

    def __init__(self, options: om.OptionsDictionary) -> None:
        self._options = options
        self.calls: list[str] = []
        self._said: set[str] = set()
        options.declare(
            "optimizer", "slsqp", types=str, check_valid=_require_known, desc="Its name"
        )
        for name in (*_USED, *_IDLE):
            options.declare(name, None, desc="As in other drivers", recordable=False)

    @property
    def optimizer(self) -> str:
        name = self._options["optimizer"].lower()
        return name if name in DRIVERS else "slsqp"

    @property
    def prints_result(self) -> bool:
        return bool(self._options["disp"] or self._options["print_results"])

    @property
    def distrusts_totals(self) -> bool:
        return self._options["gradient_method"] in ("pyopt_fd", "snopt_fd")

    def news(self, settings: dict[str, Any]) -> str | None:
        """The words for those that have no effect, unless they were said before."""
        options, name = self._options, self._options["optimizer"]
        idle = [option for option in _IDLE if options[option] is not None]
        idle += [f"optimizer={name!r}"] * (name.lower() not in DRIVERS)
        idle += [f"opt_settings[{key!r}]" for key in settings] + self.calls
        if not (new := [one for one in dict.fromkeys(idle) if one not in self._said]):
            return None
        self._said.update(new)
        instead = "; ".join(_INSTEAD[one] for one in new if one in _INSTEAD)
        return (
            f"These have no effect, since it optimizes a surrogate by its own means: {', '.join(new)}."
            + f" Here {instead}." * bool(instead)
        )


def in_drivers_words(text: str) -> str:
    """A message of the engine, with the driver's options in place of the command line's flags."""
    for flag, option in _FLAGS.items():
        text = re.sub(flag, option, text)
    return text


def _require_known(option: str, name: str) -> None:
    if name.lower() not in _OPTIMIZERS.split():
        require_choice(option, name.lower(), DRIVERS)

"""Two of the papers' problems on CalculiX, whose program `ccx` must be on the PATH."""

import io
from dataclasses import replace

import rbdo
from rbdo.problems import cylinder, trusses
from rbdo.problems.structures.cracked_pipe import CrackedPipe


def truss_deck() -> str:
    """The ten-bar truss as a CalculiX deck, with a field for each area."""
    truss = trusses.TEN_BARS
    lines = ["*NODE, NSET=ALL", *(f"{k}, {x}, {y}, 0" for k, (x, y) in enumerate(truss.nodes, 1))]
    lines += ["*NSET, NSET=TIP", "3", "*MATERIAL, NAME=ALLOY", "*ELASTIC", f"{truss.modulus}, 0"]
    for k, (start, end) in enumerate(truss.members + 1):
        lines += [f"*ELEMENT, TYPE=T3D2, ELSET=BAR{k}", f"{k + 1}, {start}, {end}"]
        lines += [f"*SOLID SECTION, ELSET=BAR{k}, MATERIAL=ALLOY", f"{{{{section[{k}]:20}}}}"]
    lines += ["*BOUNDARY", "1, 1, 2", "4, 1, 2", "ALL, 3, 3", "*STEP", "*STATIC", "*CLOAD"]
    return "\n".join(
        [*lines, "2, 2, -1e5", "3, 2, -1e5", "*NODE PRINT, NSET=TIP", "U", "*END STEP", ""]
    )


def ten_bar_calculix() -> rbdo.Problem:
    """A template and a pattern drive the solver, with no wrapper."""
    solver = rbdo.Command(
        ["ccx", "job"],
        templates={"job.inp": io.StringIO(truss_deck())},
        outputs={"rise": rbdo.Pick(r"^ +3 +\S+ +{number}", file="job.dat")},
        timeout=60,
    )
    problem = replace(trusses.ten_bar_truss(), model=solver, responses={"tip": "-rise"})
    return replace(problem, title="Ten-bar truss on CalculiX")


def cracked_cylinder_calculix(refinement: int = 1) -> rbdo.Problem:
    problem = cylinder.cracked_cylinder(CrackedPipe(refinement))
    return replace(problem, vectorized=False, title="Cracked cylinder on CalculiX")

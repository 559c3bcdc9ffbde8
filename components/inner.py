"""OpenMDAO problems of our own, which leave no trace among the user's."""

from typing import Any
from uuid import uuid4

import openmdao.api as om
from openmdao.core import problem as problems
from openmdao.utils.mpi import MPI


def inner_problem(folder: str, model: Any = None, driver: Any = None) -> om.Problem:
    """A problem with no reports, whose files go to `folder`.

    OpenMDAO names a problem, and so its output folder, by the length of a private list of all the
    names so far. Ours is taken off that list.
    """
    name = f"rbdo_{uuid4().hex}"  # threads make problems at the same time
    alone = MPI.COMM_SELF if MPI else None  # under mpirun, each process makes its own study
    top = om.Problem(model, driver, alone, name=name, reports=False, work_dir=folder)
    problems._problem_names.remove(name)
    return top

"""One study for each kind of model. Version 0.1.0 ran this script to write `runs.sqlite`."""

import sys

import numpy as np
import openmdao.api as om

import rbdo

size = 3.0


def function(x):
    return {"y": np.array([size * x]).size + np.sin(x) * np.pi}


def group():
    return om.ExecComp("y = 2 * x")


def set_up_group():
    top = om.Problem(reports=False)
    top.model.add_subsystem("part", om.ExecComp("y = k * x"), promotes=["*"])
    top.model.set_input_defaults("k", 3.0)
    top.setup()
    return top.model


def group_with_values():
    made = set_up_group()
    made.set_val("k", 7.0)
    return made


pi = "a global that only shares its name with an attribute"
MODELS = {
    "function": function,
    "command": rbdo.Command(["sh", "solver.sh"], outputs={"y": rbdo.Pick("y = {number}")}),
    **{
        make.__name__: rbdo.components.OpenMDAOModel(make, ["y"])
        for make in (group, set_up_group, group_with_values)
    },
}
PROBLEMS = {
    "file": rbdo.load("problem.toml"),
    **{
        name: rbdo.Problem(model, inputs={"x": rbdo.Normal(mean=2, std=1)})
        for name, model in MODELS.items()
    },
}


def analysed(name, **options):
    return rbdo.analyze(PROBLEMS[name], "mean(y)", method=rbdo.PDD(1, 3), out="out", **options)


if sys.argv[1:] == ["write"]:
    for name in PROBLEMS:
        analysed(name)

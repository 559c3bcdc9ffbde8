import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import openmdao.func_api as omf
import pytest

import rbdo
from rbdo.components import OpenMDAOModel
from rbdo.problems.sellar import make_group


def test_units_paths_and_one_setup_per_worker(tmp_path):
    def spring():
        with open(tmp_path / "setups", "a") as log:
            log.write(f"{os.getpid()}\n")
        group = om.Group()
        lengths = {"units": "m", "shape": 2}
        group.add_subsystem("part", om.ExecComp("tip = k * sum(x)", x=lengths, tip={"units": "m"}))
        return group

    model = OpenMDAOModel(
        spring, ["part.tip"], {"x": "part.x", "k": "part.k"}, {"x": "mm", "tip": "cm"}
    )
    problem = rbdo.Problem(
        model, design={"k": rbdo.Design(3)}, inputs={"x": rbdo.Normal(mean=50, std=1, size=2)}
    )
    found = rbdo.analyze(problem, "mean(tip)", method="pdd", workers=2)["mean(tip)"]
    assert (found.value, found.gradient["k"]) == pytest.approx((30, 10))
    setups = (tmp_path / "setups").read_text().split()
    assert len(setups) == len(set(setups)) <= 3


def test_a_solver_that_does_not_converge_is_a_failed_run():
    def hurried():
        group = make_group()
        group.nonlinear_solver.options["maxiter"] = 2
        return group

    problem = rbdo.Problem(OpenMDAOModel(hurried, ["f"]), inputs={"x": rbdo.Normal(mean=5, std=1)})
    with pytest.raises(rbdo.ModelError, match="converge"):
        rbdo.analyze(problem, "mean(f)")


def test_a_run_does_not_depend_on_the_one_before():
    model = OpenMDAOModel(make_group, ["f"])
    first = model(x=4.0)
    model(x=9.0)
    assert model(x=4.0) == first


@pytest.mark.parametrize(
    ("outputs", "name", "hint"), [(["ff"], "x", "'f'"), (["f"], "y1", "computes")]
)
def test_wrong_names_are_refused(outputs, name, hint):
    with pytest.raises(rbdo.ProblemError, match=hint):
        rbdo.Problem(OpenMDAOModel(make_group, outputs), inputs={name: rbdo.Normal(mean=5, std=1)})


def balanced():
    group = om.Group()
    group.add_subsystem("square", om.ExecComp("r = y**2"), promotes=["*"])
    balance = om.BalanceComp("y", lhs_name="r", rhs_name="x", val=1.0)
    group.add_subsystem("balance", balance, promotes=["*"])
    return group


def reversed_pair():
    group = om.Group()
    group.add_subsystem("second", om.ExecComp("y = u - 1"), promotes=["*"])
    group.add_subsystem("first", om.ExecComp("u = x - 1"), promotes=["*"])
    return group


def with_newton(group):
    group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False)
    group.linear_solver = om.DirectSolver()


@pytest.mark.parametrize(
    ("make", "hint", "cure"),
    [
        (balanced, "Nothing solves", with_newton),
        (reversed_pair, "before it is computed", with_newton),
        (reversed_pair, "before it is computed", lambda group: group.options.set(auto_order=True)),
    ],
)
def test_a_group_that_one_pass_leaves_unsolved_is_refused(make, hint, cure):
    def cured():
        cure(group := make())
        return group

    with pytest.raises(rbdo.ProblemError, match=hint):
        rbdo.Problem(OpenMDAOModel(make, ["y"]), inputs={"x": rbdo.Normal(mean=4, std=1)})
    assert OpenMDAOModel(cured, ["y"])(x=4.0)["y"] == pytest.approx(2)


@pytest.mark.parametrize("units", [{"x": "kg"}, {"y": "furlongs"}])
def test_a_wrong_unit_is_refused_before_any_run(units):
    model = OpenMDAOModel(lambda: om.ExecComp("y = x", units="m"), ["y"], units=units)
    with pytest.raises(rbdo.ProblemError, match=r"units: . cannot be in"):
        rbdo.Problem(model, inputs={"x": rbdo.Normal(mean=4, std=1)})


def test_parts_that_need_no_solver_are_let_through():
    def residual(x, y):
        return y**2 - x

    def make():
        group = om.Group()
        wrapped = omf.wrap(residual).add_output("y", resid="r")
        part = om.ImplicitFuncComp(wrapped, solve_nonlinear=lambda x, y: np.sqrt(x))
        group.add_subsystem("root", part, promotes=["*"])
        group.add_subsystem("given", om.IndepVarComp("x", 1.0), promotes=["*"])
        return group

    assert OpenMDAOModel(make, ["y"])(x=4.0)["y"] == 2


def test_a_mapped_input_is_not_overwritten_by_a_design_variable_of_its_name():
    def problem(**paths):
        return rbdo.Problem(
            OpenMDAOModel(lambda: om.ExecComp("y = 2 * area"), ["y"], paths),
            design={"area": rbdo.Design(4)},
            inputs={"built": rbdo.Normal(mean="area", std=1)},
        )

    found = rbdo.analyze(problem(built="area"), "std(y)", method="pdd")
    assert found["std(y)"].value == pytest.approx(2)
    with pytest.raises(rbdo.ProblemError, match="both set"):
        problem(built="area", area="area")


def scaled(stage, factor=7.0, formula="y = factor * x"):
    top = om.Problem(reports=False)
    top.model.add_subsystem("part", om.ExecComp(formula), promotes=["*"])
    if stage == "made":
        top.model.set_input_defaults("factor", factor)
        return top
    top.setup(force_alloc_complex=True)
    top.set_val("factor", factor)
    if stage == "run":
        top.run_model()
    return top


def mean_of(make, **options):
    problem = rbdo.Problem(OpenMDAOModel(make, ["y"]), inputs={"x": rbdo.Normal(mean=2, std=1)})
    return rbdo.analyze(problem, "mean(y)", method=rbdo.PDD(1, 1), **options)["mean(y)"].value


@pytest.mark.parametrize("stage", ["made", "set up", "run"])
def test_a_problem_or_its_group_keeps_its_values(stage):
    assert mean_of(lambda: scaled(stage)) == pytest.approx(14)
    assert mean_of(lambda: scaled(stage).model) == pytest.approx(14)
    assert os.listdir() == []


@pytest.mark.parametrize("part", [lambda top: top, lambda top: top.model])
def test_a_guess_and_a_solver_at_the_top_are_kept(part):
    def make():
        top = om.Problem(balanced(), reports=False)
        with_newton(top.model)
        top.setup()
        top.set_val("y", -1.0)  # the guess that leads to the other root
        return part(top)

    model = OpenMDAOModel(make, ["y"])
    assert [model(x=x)["y"] for x in (4.0, 9.0)] == pytest.approx([-2, -3])


@pytest.mark.parametrize("part", [lambda top: top, lambda top: top.model])
@pytest.mark.parametrize("derivatives", [True, False])
def test_setup_options_are_kept(part, derivatives):
    class Probe(om.ExplicitComponent):
        def initialize(self):
            self.options.declare("offset", 0)

        def setup(self):
            self.add_output("y")

        def compute(self, given, found):
            found["y"] = self.options["offset"] + (self.get_linear_vectors()[1] is not None)

    def make():
        top = om.Problem(reports=False)
        top.model.add_subsystem("probe", Probe(), promotes=["*"])
        top.model_options["*"] = {"offset": 10}
        return part(top.setup(derivatives=derivatives))

    assert OpenMDAOModel(make, ["y"])()["y"] == 10 + derivatives


def test_a_users_own_problem_is_left_as_it_was_also_by_threads():
    top = scaled("run")
    with ThreadPoolExecutor(3) as threads:
        assert mean_of(lambda: top, workers=threads) == pytest.approx(14)
    assert (top["x"], top["y"]) == (1, 7)
    group = scaled("made").model
    assert [mean_of(lambda: group) for _ in range(2)] == pytest.approx([14, 14])


@pytest.mark.parametrize("change", [{"factor": 8.0}, {"formula": "y = factor + x"}])
def test_a_problem_that_is_only_handed_over_is_part_of_the_fingerprint(change):
    def resumed(top):
        return mean_of(lambda: top, out="o", resume=True)

    assert resumed(scaled("run")) == resumed(scaled("set up"))
    with pytest.raises(rbdo.ProblemError, match="model has changed"):
        resumed(scaled("run", **change))


def test_a_part_of_a_problem_that_is_set_up_is_refused():
    with pytest.raises(rbdo.ProblemError, match="would lose its values"):
        mean_of(lambda: scaled("run").model.part)


def submodel(inner, output="y"):
    return om.SubmodelComp(problem=inner, inputs=["x"], outputs=[output])


def nested(group):
    middle = om.Problem(reports=False)
    middle.model.add_subsystem("sub", submodel(om.Problem(group, reports=False)), promotes=["*"])
    return submodel(middle)


def test_solvers_in_submodels_are_checked():
    def hurried():
        with_newton(group := balanced())
        group.nonlinear_solver.options["maxiter"] = 1
        return nested(group)

    with pytest.raises(rbdo.ModelError, match="converge"):
        OpenMDAOModel(hurried, ["y"])(x=4.0)
    with pytest.raises(rbdo.ProblemError, match="Nothing solves"):
        OpenMDAOModel(lambda: nested(balanced()), ["y"])(x=4.0)


@pytest.mark.filterwarnings("ignore")
def test_an_optimizer_in_a_submodel_is_checked():
    def make(maxiter):
        inner = om.Problem(
            reports=False, driver=om.ScipyOptimizeDriver(maxiter=maxiter, disp=False)
        )
        inner.model.add_subsystem("part", om.ExecComp("y = exp(d) - x * d"), promotes=["*"])
        inner.model.add_design_var("d", lower=-5, upper=5)
        inner.model.add_objective("y")
        return submodel(inner)

    found = OpenMDAOModel(lambda: make(50), ["y"])(x=4.0)
    assert found["y"] == pytest.approx(4 - 4 * np.log(4), rel=1e-4)
    with pytest.raises(rbdo.ModelError, match="submodel did not converge"):
        OpenMDAOModel(lambda: make(1), ["y"])(x=4.0)


@pytest.mark.filterwarnings("ignore")
def test_what_a_component_keeps_of_a_failed_run_is_dropped():
    class WarmStart(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_output("y")
            self.last = 0.0

        def compute(self, given, found):
            found["y"] = self.last = np.sqrt(given["x"]) + 0 * self.last

    model = OpenMDAOModel(WarmStart, ["y"])
    np.testing.assert_array_equal([model(x=x)["y"] for x in (4.0, -1.0, 9.0)], [2, np.nan, 3])


def plate(mode="auto", approximate=False):
    top = om.Problem(reports=False)
    grid = {"val": np.arange(6.0).reshape(2, 3), "units": "m"}
    top.model.add_subsystem("a", om.ExecComp("y = t * g**2", g=grid, y=grid, t={"units": "K"}))
    second = om.ExecComp("s = t * sum(y * w)", y=grid, w=np.ones((2, 3)), t={"units": "degR"})
    top.model.add_subsystem("b", second)
    top.model.connect("a.y", "b.y")
    top.model.add_design_var("a.g", indices=[0], flat_indices=True, units="km", ref=7)
    top.model.add_constraint("a.y", indices=[1], flat_indices=True, units="cm", upper=0, ref=3)
    top.model.add_objective("b.s", scaler=-5)
    if approximate:
        top.model.approx_totals("cs")
    top.setup(mode=mode)
    return top


@pytest.mark.parametrize("set_up", [("auto",), ("fwd",), ("rev",), ("auto", True)])
def test_totals_match_differences_under_units_elements_and_shared_inputs(set_up):
    model = OpenMDAOModel(
        lambda: plate(*set_up),
        {"s": "b.s", "row": "a.y[1, 1:]", "echo": "a.g[1]"},
        {"t": ["a.t", "b.t"], "corner": "a.g[1, 2]", "w": "b.w"},
        {"t": "degC", "corner": "mm", "row": "cm"},
        derivatives=True,
    )
    values = {"corner": 4000.0, "t": 20.0, "a.g": np.arange(1.0, 7).reshape(2, 3), "w": 2.0}
    assert model.arguments(list(values), [], []) == list(values)
    assert [model.unit_of(n) for n in ("t", "a.g", "s", "other")] == ["degC", "m", None, None]
    found, slopes = model.differentiate(frozenset(["s", "row", "echo"]), list(values), **values)
    assert found["s"] == pytest.approx(2 * 1.8 * 293.15**2 * (55 + 16))
    for name, value in values.items():
        step = 1e-4 * np.square(value) / np.max(value)
        above, below = (model(**values | {name: value + sign * step}) for sign in (1, -1))
        for response in found:
            change = np.tensordot(slopes[response][name], step, np.ndim(step))
            assert change == pytest.approx((above[response] - below[response]) / 2, rel=1e-6)
    slopes = model.differentiate(frozenset(["s"]), ["t"], **values)[1]
    assert slopes == {"s": {"t": pytest.approx(2 * found["s"] / 293.15)}}


def test_the_fingerprint_does_not_depend_on_derivatives():
    one, other = (OpenMDAOModel(plate, ["b.s"], derivatives=flag) for flag in (True, False))
    assert one.fingerprint() == other.fingerprint()


@pytest.mark.parametrize("solver", [om.LinearBlockGS, om.LinearBlockJac, om.ScipyKrylov])
def test_totals_need_a_linear_solver_that_converges(solver):
    def make():
        group = make_group()
        group.linear_solver = solver(
            maxiter=1, **{"restart": 1} if solver is om.ScipyKrylov else {}
        )
        return group

    with pytest.raises(rbdo.ProblemError, match="No linear solver"):
        OpenMDAOModel(make_group, ["f"], derivatives=True).arguments(["x"], [], [])
    with pytest.raises(rbdo.ModelError, match="derivatives were not found"):
        OpenMDAOModel(make, ["f"], derivatives=True).differentiate(frozenset("f"), ["x"], x=5.0)

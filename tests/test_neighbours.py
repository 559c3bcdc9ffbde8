import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest

import rbdo

pytestmark = pytest.mark.usefixtures("without_figures")

AT_THE_TOP = "import material\ndef f(x): return {'y': x + material.E}\n"
INSIDE = "def f(x):\n    import material\n    return {'y': x + material.E}\n"
AS_A_SCRIPT = "import rbdo\nproblem = rbdo.Problem(f, inputs={'x': rbdo.Normal(mean=0, std=1)})"
FILE = '[inputs]\nx = {distribution = "normal", mean = 0, std = 1}\n[model]\npython = "m.py:f"'


def loaded(folder, modulus, model=AT_THE_TOP, name="p.toml", neighbour="material.py"):
    texts = {neighbour: f"E = {modulus}", "m.py": model, "p.toml": FILE}
    for file, text in (texts | {"p.py": model + AS_A_SCRIPT}).items():
        Path(folder, file).parent.mkdir(exist_ok=True, parents=True)
        Path(folder, file).write_text(text)
    return rbdo.load(Path(folder, name))


def modulus(problem, **options):
    found = rbdo.analyze(problem, "mean(y)", method=rbdo.PDD(1, 1), **options)
    return round(found["mean(y)"].value)


@pytest.mark.parametrize(
    ("model", "name"),
    [(AT_THE_TOP, "p.toml"), (INSIDE, "p.toml"), (AT_THE_TOP, "p.py"), (INSIDE, "p.py")],
    ids=range(4),
)
def test_each_folder_gets_its_own_neighbours_as_they_are_now(model, name):
    with ProcessPoolExecutor(1, get_context("spawn")) as lasting:
        for workers in (1, lasting):
            steel, wood = loaded("steel", 200, model, name), loaded("wood", 10, model, name)
            assert [modulus(one, workers=workers) for one in (wood, steel, wood)] == [10, 200, 10]
            assert modulus(loaded("wood", 12, model, name), workers=workers) == 12
    assert not list(Path().rglob("__pycache__"))


def test_a_module_in_a_subfolder_is_read_anew_and_is_part_of_the_model(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    model = "import sys\nsys.path.insert(0, __file__[:-4] + 'lib')\n" + AT_THE_TOP
    assert modulus(loaded("a", 1, model, neighbour="lib/material.py"), out="o") == 1
    edited = loaded("a", 2, model, neighbour="lib/material.py")
    assert modulus(edited) == 2
    with pytest.raises(rbdo.ProblemError, match="model has changed"):
        modulus(edited, out="o", resume=True)


def test_workers_do_not_run_a_file_that_was_edited_after_loading():
    problem = loaded("a", 1)
    Path("a/material.py").write_text("E = 22")
    assert modulus(problem, out="o") == 1
    with pytest.raises(rbdo.ProblemError, match="Load it again"):
        modulus(problem, out="o", workers=2)


def test_a_neighbour_with_the_name_of_a_standard_module_is_refused():
    with pytest.raises(rbdo.ProblemError, match="Rename yours"):
        loaded("a", 1, AT_THE_TOP.replace("material", "profile"), neighbour="profile.py")


def test_a_folder_of_modules_with_no_init_file_is_read_anew():
    model = "from tables " + AT_THE_TOP
    for folder, value in (("a", 1), ("a", 2), ("b", 3)):
        assert modulus(loaded(folder, value, model, neighbour="tables/material.py")) == value

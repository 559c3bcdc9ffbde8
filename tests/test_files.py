import json
import unicodedata
from pathlib import Path

import pytest

import rbdo
from rbdo.cli.main import main

pytestmark = pytest.mark.usefixtures("without_figures")

COLUMN = """title = "Poteau élancé"

[design]
width = { start = 10, lower = 5, upper = 15 }
épaisseur = { start = 15, lower = 15, upper = 25 }

[inputs]
p = { distribution = "normal", mean = 500, std = 100 }
m = { distribution = "normal", mean = 2000, std = 400 }
yield = { distribution = "lognormal", mean = 5, cov = 0.1 }

[correlation]
p.m = 0.5

[responses]   # l’usage, à vérifier
usage = "4 * m / (width * épaisseur**2 * yield) + (p / (width * épaisseur * yield))**2"

[optimize]
minimize = "width * épaisseur"
subject_to = ["probability(usage > 1) <= 0.00621"]
"""


def saved(content, name="column.toml"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def test_the_short_column_solves_as_a_file(capsys):
    assert main(["solve", saved(COLUMN), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(216.25, rel=0.005)
    assert sorted(path.name for path in Path().rglob("*")) == [
        "column.toml", "column_out", "constraints.csv", "history.csv", "report.html", "result.json",
        "runs.csv", "runs.sqlite",
    ]  # fmt: skip


@pytest.mark.parametrize(
    "content",
    [
        *(
            COLUMN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        COLUMN.replace("\n", "\r\n"),
        COLUMN.replace("\n", "\r"),
        "# Колонна\n".encode("cp1251") + COLUMN.encode(),
        unicodedata.normalize("NFD", COLUMN),
        COLUMN.replace('"normal"', "“Gaussian”").replace("lognormal", "Log-Normal"),
        COLUMN.replace("**", "^").replace("0.5", ".5").replace("= 100 ", "= 100. "),
        COLUMN.replace(" = ", "\u00a0=\u00a0"),
    ],
    ids=range(12),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    problem = rbdo.load(saved(content))
    found = rbdo.analyze(problem, "mean(usage * yield^2)", method="pdd")
    assert problem.title == "Poteau élancé"
    assert next(iter(found.values())).value == pytest.approx(
        8000 * 5 / 2250 + 260_000 / 22_500, rel=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "hints"),
    [
        ("0.5", "0,5", ["Line 13", "decimal comma"]),
        ("cov = 0.1", "cov = 0,1", ["decimal comma"]),
        ("mean = 5,", "mean = [5,5, 6,5],", ["decimal comma"]),
        ("0.00621", "0,00621", ["subject_to", "decimal comma"]),
        ("mean = 2000", "mean = 2,000", ["2.000, or 2000"]),
        ("[optimize]", "```\n[optimize]", ["backticks"]),
        (COLUMN, "# later", ["empty", "rbdo new"]),
        ("[optimize]", '[model]\ncommand = ["sh run"]\n[optimize]', ["each word"]),
        ("[optimize]", "[optimise]", ["optimise", "'optimize'"]),
        ("lower = 5", "lowr = 5", ["design.width.lowr", "'lower'"]),
        ("std = 100", "sd = 100", ["inputs.p", "'std'"]),
        ("std = 100", "std = -100", ["inputs.p", "above 0"]),
        ('"lognormal"', '"lognromal"', ["inputs.yield", "'lognormal'"]),
        ('"lognormal"', '"rayleigh"', ["scipy.rayleigh"]),
        ('distribution = "lognormal"', 'type = "lognormal"', ["'distribution'", "'type'"]),
        ("p.m", "p.n", ["correlation.p.n"]),
        ("4 * m", "4 * mm", ["responses.usage", "'m'"]),
        ("4 * m", "9**9**9 * m", ["responses.usage", "too large"]),
        ("4 * m", "usage * m", ["define each other"]),
        ("(usage > 1)", "(usag > 1)", ["subject_to", "'usage'"]),
        ("mean = 500", "mean = width", ["line 8", "in quotes"]),
        ("start = 10", 'start = "ten"', ["design.width", "number"]),
        ("[optimize]", '[model]\ncommand = "solver -q"\n[optimize]', ["list of words"]),
        (
            "[optimize]",
            '[model]\npython = "absent.py:f"\n[optimize]',
            ["model.python", "absent.py"],
        ),
        ("[optimize]", "[settings.pdd]\nordre = 2\n[optimize]", ["settings.pdd", "'order'"]),
        ("[optimize]", "#" * 2_000_000, ["bytes"]),
        ("0.5", "[" * 5000 + "]" * 5000, ["nest"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_names_the_file_the_key_and_the_cure(old, new, hints, capsys):
    assert main(["check", saved(COLUMN.replace(old, new))]) == 2
    message = capsys.readouterr().err
    assert all(hint in message for hint in ["column.toml", *hints]), message


def test_the_starter_checks_and_solves_as_it_stands(capsys):
    assert main(["new", "rod"]) == main(["check", "rod.toml"]) == 0
    printed = capsys.readouterr().out
    assert "Gumbel with mean 100000 and cov 0.15" in printed
    assert "makes no run of a model" in printed
    assert [path.name for path in Path().iterdir()] == ["rod.toml"]
    assert (
        main(["solve", "rod.toml"])
        == main(["analyze", "rod.toml", "--at", "rod_out", "--out", "at"])
        == 0
    )
    assert main(["new", "rod.toml"]) == 2


def test_a_python_model_may_import_its_neighbours_and_print(capfd):
    Path("sub").mkdir()
    Path("sub/shapes_helper.py").write_text("FACTOR = 2\n")
    Path("sub/m.py").write_text(
        "from shapes_helper import FACTOR\ndef f(x):\n    print('hi')\n    return {'y': FACTOR * x}\n"
    )
    text = '[inputs]\nx = {distribution = "scipy.rayleigh", scale = 2}\n'
    text += '[model]\npython = "m.py:f"\n[responses]\nz = "y^2"'
    assert main(["analyze", saved(text, "sub/p.toml"), "mean(z)", "--json", "--workers", "2"]) == 0
    assert json.loads(capfd.readouterr().out)["estimates"]["mean(z)"]["value"] == pytest.approx(
        32, rel=1e-3
    )
    assert not list(Path().rglob("__pycache__"))


def test_a_script_is_stopped_where_it_would_solve(capsys):
    script = """import rbdo
stated = rbdo.Problem(lambda x: {"y": x}, inputs={"x": rbdo.Normal(mean=3, std=1)})
rbdo.analyze(stated, "mean(y)").save("elsewhere")
"""
    assert main(["analyze", saved(script, "mine.py"), "mean(y)", "--workers", "2"]) == 0
    assert not Path("elsewhere").exists()
    assert main(["check", saved("import rbdo\n1 / 0", "bad.py")]) == 2
    assert "line 2" in capsys.readouterr().err


@pytest.mark.parametrize(("title", "code"), [("Колонна", "cp1251"), ("短柱设计", "gbk")])
def test_a_code_page_that_cannot_be_told_is_not_guessed(title, code):
    with pytest.raises(rbdo.ProblemError, match=r"Line 1 .* Save it as UTF-8"):
        rbdo.load(saved(f'title = "{title}"\n'.encode(code)))

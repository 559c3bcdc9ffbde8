"""The sheets that `tell` is given, as people change them."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import rbdo
from rbdo.cli.main import main

PROBLEM = """inputs.force = { distribution = "normal", mean = 100e3, cov = 0.1 }
model.manual = ["stress"]
analyze.statistics = ["probability(stress > 300)"]
"""


@pytest.fixture
def rig(_in_own_folder):
    """The ids, and the forces that a rig took in place of those asked for."""
    Path("p.toml").write_text(PROBLEM)
    asked = rbdo.ask(rbdo.load("p.toml"), "p_out")
    return dict(zip(asked["id"], np.ceil(asked["force"] / 500) * 500 + 1, strict=True))


def tell(header, row, rig, *footer):
    rows = (row.format(id=key, force=force, stress=force / 400) for key, force in rig.items())
    Path("done.csv").write_text("\n".join([header, *rows, *footer]))
    return main(["tell", "p.toml", "done.csv"])


def stored():
    with closing(sqlite3.connect("p_out/runs.sqlite")) as database:
        rows = database.execute("SELECT point, outputs FROM runs ORDER BY id").fetchall()
    return [[blob and np.frombuffer(blob).item() for blob in row] for row in rows]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,force [N],stress (MPa)", "{id},{force},{stress}"),
        ("ID,Force / N,stress_MPa,failed?", "{id},{force},{stress},"),
        ("id,force,stress\n,N,MPa", "{id},{force},{stress}"),
        ("id;force;stress", "{id};{force:,.0f};{stress}"),
        *(
            ("id,force,stress,failed", "{id},{force},{stress}," + word)
            for word in ("passed", "none", "N/A", "0.00", "FALSCH")
        ),
    ],
)
def test_the_runs_are_stored_where_they_were_made(rig, header, row):
    assert tell(header, row, rig) == 0
    assert stored() == [[force, force / 400] for force in rig.values()]


def test_a_mean_below_the_runs_is_no_run(rig):
    mean = f"Mean,,{np.mean(list(rig.values())) / 400:.2f}"
    assert tell("id,force,stress", "{id},{force},{stress}", rig, mean) == 0
    assert len(stored()) == len(rig)


@pytest.mark.parametrize("word", ["#N/A", "-nan", "#WERT!", "#REF!"])
def test_an_error_in_the_place_of_a_response_is_a_failed_run(rig, word):
    first, force = rig.popitem()
    assert tell("id,force,stress", "{id},{force},{stress}", rig, f"{first},{force},{word}") == 0
    assert stored()[-1] == [force, None]


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("id,Kraft,stress", "{id},{force},{stress}", "call that column 'force'"),
        ("id,force applied,stress", "{id},7,{stress}", "call that column 'force'"),
        ("id,force,stress", "{id},#REF!,{stress}", "force is #REF!"),
        ("id,force,stress,failed", "{id},{force},{stress},bestanden", "Clear these cells"),
    ],
)
def test_what_would_be_stored_wrongly_is_refused(rig, header, row, words, capfd):
    assert (tell(header, row, rig), stored()) == (2, [])
    assert words in capfd.readouterr().err


def test_a_doubt_is_told(rig, capfd):
    assert tell("id\tstress\tnote", "{id}\t{stress:.3f}\tdiverged", rig) == 0
    said = capfd.readouterr().err
    assert "thousands" in said and "'diverged', but is taken for a good run" in said

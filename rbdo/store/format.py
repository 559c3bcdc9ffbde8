"""The tables of the run store in each format, and how numbers are written in them."""

import json

import numpy as np

from rbdo.arrays import Array
from rbdo.simulators.derivatives import Jacobians
from rbdo.simulators.outputs import Layout, output_places

# Item k takes a store from format k to the next. A new store goes through them all.
MIGRATIONS = (
    """
CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    model TEXT NOT NULL,       -- fingerprint of the model and its arguments
    question TEXT NOT NULL,    -- fingerprint of the problem, the method and the seed
    builds_on INTEGER NOT NULL, -- it began with the model's runs up to this id
    arguments TEXT NOT NULL,   -- JSON: the name of each number in a point
    outputs TEXT               -- JSON: the shape of each output, in order
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    point BLOB NOT NULL,       -- little-endian doubles
    outputs BLOB,              -- the same, or NULL if the run failed
    failure TEXT
);
""",
    """
CREATE TABLE derivatives (     -- a row for each run that was asked for them, or gave them anyway
    run INTEGER PRIMARY KEY REFERENCES runs,
    outputs TEXT NOT NULL,     -- JSON: the shape of each output's block, (element, number in a point)
    slopes BLOB NOT NULL       -- little-endian doubles: those blocks, row by row
);
CREATE TABLE notes (           -- text that a study keeps for its resume
    study INTEGER NOT NULL REFERENCES studies,
    key TEXT NOT NULL,
    text TEXT NOT NULL,
    PRIMARY KEY (study, key)
);
CREATE TABLE requests (        -- the runs that the user was asked to make
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    point BLOB NOT NULL,
    leeway BLOB NOT NULL,      -- how far each number of the run may lie from that of the point
    run INTEGER UNIQUE REFERENCES runs -- NULL until it is told
);
""",
    """
CREATE TABLE series (          -- a fresh start, with the studies that go on from it
    study INTEGER PRIMARY KEY REFERENCES studies,
    start INTEGER NOT NULL     -- the study that started afresh
);
""",
)
FORMAT = len(MIGRATIONS)


def layout_from(text: str) -> Layout:
    return {name: tuple(shape) for name, shape in json.loads(text).items()}


def packed(slopes: Jacobians) -> tuple[str, bytes]:
    shapes = {name: block.shape for name, block in slopes.items()}
    return json.dumps(shapes), b"".join(map(as_blob, slopes.values()))


def unpacked(shapes: str, blob: bytes) -> Jacobians:
    numbers = from_blob(blob)
    return {name: numbers[at] for name, at in output_places(layout_from(shapes)).items()}


def as_blob(values: Array) -> bytes:
    return values.astype("<f8").tobytes()


def from_blob(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8").astype(float)

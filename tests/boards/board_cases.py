"""Magnets to design boards for, and boards made without a design. All harmonics are invented."""

from dataclasses import replace

import numpy as np

import bench
from bench.formats.boards.folder import write_board_files
from bench.formats.results.board import wiring_columns
from bench.formats.scenarios.files import from_document
from bench.formats.tables.writer import write_table
from bench.scenario.board.request import completed
from bench.scenario.board.tables import board_changes
from bench.scenario.board.task import task_of
from bench.studies.board.copper import copper_of
from bench.studies.board.descent import Trial
from bench.studies.board.space import TRACES

TIGHT_BEND = {
    "basis": "sector",
    "reference_radius": "26.7 mm",
    "bend_radius": "1.65 m",
    "bore_radius": "40 mm",
    "main_order": 1,
    "main_field": "4 T",
    "harmonics": {"b2": 1.2, "a2": -0.6, "b3": 3.5, "a3": 0.4, "b4": 0.3, "a4": -0.2, "b5": -1.8, "b7": 1.1},
}
QUADRUPOLE = {
    "basis": "circular",
    "reference_radius": "8 mm",
    "bore_radius": "12.5 mm",
    "main_order": 2,
    "main_field": "0.4 T",
    "harmonics": {"b3": 2, "a3": -1, "b4": 0.5, "a4": 0.3, "b5": 0.2, "b6": -3, "b10": 0.6},
}


def request(magnet=QUADRUPOLE, changes=None):
    return from_document({"magnet": magnet, "design": {"goal": "board"}}, "magnet.toml", changes=changes)


def named_request(name):
    magnets = {"tight-bend": TIGHT_BEND, "quadrupole": QUADRUPOLE}
    return request(magnets[name]) if name in magnets else bench.load_scenario(name)


def task_for(scenario):
    whole, _ = completed(scenario, bench.load_scenario)
    return whole, task_of(whole, bench.load_scenario)


def random_board(seed, folder):
    """Any layout under any maker's rules, pressed against those rules. It gives the board and its scenario."""
    random = np.random.default_rng(seed)

    def size(least, most):
        return round(random.uniform(least, most), 3) * 1e-3

    via, pad, layers = size(0.15, 0.5), size(0.4, 1.0), int(random.choice([2, 4, 6, 8]))
    rules = {
        "trace_width": size(0.075, 0.3),
        "clearance": size(0.075, 0.3),
        "edge_clearance": size(0.2, 0.6),
        "annular_ring": 1e-4,
        "via_drill": via,
        "via_diameter": via + size(0.2, 0.4),
        "pad_drill": pad,
        "pad_diameter": pad + size(0.2, 0.6),
        "hole_spacing": size(0.25, 0.8),
        "dielectrics": [size(0.1, 0.6) for _ in range(layers - 1)],
    }
    magnet = {"basis": "circular", "reference_radius": 0.02, "bore_radius": 0.04, "main_order": 1 + seed % 4}
    whole, task = task_for(request(magnet, {"design.board": rules, "design.constraints.layers": 8}))
    space = Trial.of(task, task.layouts[random.integers(len(task.layouts))], layers).space
    squeezed = {"traces": int(random.integers(1, 4)), "pitch": size(0.1, 0.7), "width": 1e-3, "length": 0.05}
    first = replace(space.first, spacings=space.first.spacings * random.uniform(0.1, 1), **squeezed)
    board = space.on_grid(space.held(TRACES).project(space.point(first)))
    write_board_files(folder, copper_of(board))
    write_table(folder / "wiring.csv", [wiring_columns(board, task.input_resistance)])
    return board, bench.load_scenario(whole, board_changes(whole, board))

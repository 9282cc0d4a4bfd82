"""Boards of every layout under random rules, read back from their files by code that shares nothing with them."""

import json
import shutil

import made_boards as made
import numpy as np
import pytest
from board_cases import random_board

from bench.errors import InputError
from bench.formats.boards.folder import check_board_files
from bench.studies.board.layouts import known_layouts, textbook_layout

SEEDS = range(12)


@pytest.fixture(scope="module")
def boards(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("board") for _ in SEEDS]
    return [(folder, *random_board(seed, folder)) for seed, folder in zip(SEEDS, folders, strict=True)]


def test_the_copper_has_the_k_n_and_the_resistance_of_the_scenario(boards):
    for folder, board, scenario in boards:
        drawn, pads = made.from_kicad(folder / "probe.kicad_pcb")
        coils, channels = made.coils_of(drawn, pads), made.channels_of(folder / "wiring.csv")
        of_coils = {name: made.sensitivity(path.starts, path.ends, 15, 0.02) for name, path in coils.items()}
        wired = np.array([sum(sign * of_coils[coil] for coil, sign in own.items()) for own in channels.values()])
        assert tuple(channels) == scenario.channels
        unbucked = np.abs(list(of_coils.values())).max(axis=0)
        assert np.abs((wired - scenario.probe.sensitivity(15, 0.02)) / unbucked).max() < 1e-9
        assert np.abs(wired[1] / unbucked)[np.subtract(board.layout.bucked, 1)].max() < 1e-9 or len(coils) == 2
        stated = scenario.settings.probe.coils["A"].resistance
        assert made.resistance(coils["A"], drawn.copper_thickness, 17.2e-9) == pytest.approx(stated, rel=1e-4)


def test_no_turn_of_a_spiral_comes_nearer_to_another_than_the_rules_allow(boards):
    gaps = []
    for folder, board, _ in boards:
        drawn, pads = made.from_kicad(folder / "probe.kicad_pcb")
        gaps.append(made.least_gap(drawn, made.coils_of(drawn, pads)) - board.rules.clearance)
    assert min(gaps) > -2e-9 and np.median(gaps) < 2e-6


def test_the_condensed_loops_stand_for_the_copper(boards):
    for _, board, scenario in boards:
        exact = scenario.probe.sensitivity(5, 0.02)[0]
        leads = 3 * board.lead / board.length / board.traces
        assert board.condensed().sensitivity(5, 0.02)[0] == pytest.approx(exact, rel=leads)


def test_the_gerber_and_drill_files_hold_the_copper_of_the_kicad_board(boards, peer):
    for folder, *_ in boards:
        of_kicad, _ = made.from_kicad(folder / "probe.kicad_pcb")
        of_gerber = made.from_gerber(folder / "gerber.zip", peer("gerbonara"))
        assert sorted(track[:3] for track in of_gerber.tracks) == sorted(track[:3] for track in of_kicad.tracks)
        assert of_gerber.tracks[0][3] == pytest.approx(of_kicad.tracks[0][3], rel=1e-9)
        assert (of_gerber.vias, of_gerber.pads) == (of_kicad.vias, of_kicad.pads)
        assert of_gerber.heights == pytest.approx(of_kicad.heights, rel=1e-9)


@pytest.mark.long
def test_kicad_finds_nothing_wrong_and_would_if_there_were(boards, design_rule_check, tmp_path):
    folder, board, _ = min(boards, key=lambda each: -np.diff(each[1].centres).max() - each[1].width - each[1].pitch)
    stricter, broken = (shutil.copytree(folder, tmp_path / name) for name in ("stricter", "broken"))
    project = json.loads((folder / "probe.kicad_pro").read_text())
    project["board"]["design_settings"]["rules"]["min_clearance"] += 0.02
    (stricter / "probe.kicad_pro").write_text(json.dumps(project))
    lines = (folder / "probe.kicad_pcb").read_text().splitlines()
    (broken / "probe.kicad_pcb").write_text("\n".join(line for line in lines if "(via " not in line))

    folders = [stricter, broken, *(folder for folder, *_ in boards)]
    too_near, open_circuit, *sound = design_rule_check(*(each / "probe.kicad_pcb" for each in folders))
    assert too_near[0] > 0 and open_circuit[1] >= len(board.centres)
    assert [report for violations, unconnected, report in sound if violations or unconnected] == []


@pytest.mark.parametrize("main_order", range(1, 7))
def test_each_layout_bucks_what_it_says_and_sees_the_next_order(main_order):
    random = np.random.default_rng(main_order)
    layouts = [*known_layouts(main_order), textbook_layout(main_order)]
    assert len({layout.name for layout in layouts}) == len(layouts)
    for layout in layouts:
        centres = layout.places @ (layout.even_spacings * random.uniform(0.9, 1.1, len(layout.even_spacings)))
        orders = np.array([*layout.bucked, max(layout.bucked) + 1])
        of_coils = (centres[:, None] + 0.05) ** orders - (centres[:, None] - 0.05) ** orders
        *bucked, following = np.abs(layout.weights[1] @ of_coils / of_coils[0])
        assert max(bucked) < 1e-12 and following > 1e-2


def test_a_board_with_fewer_layers_leaves_none_of_the_earlier_one(tmp_path):
    layers = [random_board(seed, tmp_path)[0].layers for seed in (0, 1)]
    (tmp_path / "gerber" / "notes.txt").write_text("mine")
    check_board_files(tmp_path, [], force=False)
    assert layers[0] > layers[1] == len(list((tmp_path / "gerber").glob("*_Cu.gbr")))


@pytest.mark.parametrize("name", ["probe.kicad_pcb", "probe.kicad_pro", "gerber.zip", "gerber/probe-F_Cu.gbr"])
def test_a_file_that_another_program_has_saved_is_not_written_over(tmp_path, name):
    random_board(0, tmp_path)
    path = tmp_path / name
    path.write_bytes(path.read_bytes().replace(b"coilbench", b"pcbnew   "))
    with pytest.raises(InputError, match=f"{name}: exists and is not an earlier"):
        check_board_files(tmp_path, [], force=False)

"""Mistakes among the readings are named and left out, and the integrals stay within their uncertainties."""

import numpy as np
import pytest
from measured_magnets import short_bench, write_points, write_stations

import bench

pytestmark = pytest.mark.long
SETTING = short_bench(length=0.6)
BODY, END, FRINGE = 10, 14, 16
"""The stations at s = 0.06, 0.3 and 0.42 m."""


def reconstructed(folder, s=None, turns=None, files=(), design=None, changes=None):
    turns = SETTING.noisy(SETTING.increments) if turns is None else turns
    stations = write_stations(folder / "stations.csv", SETTING.s if s is None else s, turns)
    result = bench.reconstruct([stations, *files], SETTING.scenario(folder, design, changes))
    errors, spreads = SETTING.errors(result)
    assert (np.abs(errors) < 3.5 * spreads).all(), result.warnings
    return result


def said(result, code):
    return " ".join(warning for warning in result.warnings if warning.code == code)


def unused(result):
    return [station.s for station in result.stations if not station.used]


def test_a_missing_station(tmp_path):
    turns = np.delete(SETTING.noisy(SETTING.increments), END, axis=0)
    result = reconstructed(tmp_path, np.delete(SETTING.s, END), turns)
    assert "s = 0.3 m" in said(result, "station-missing") and unused(result) == []


@pytest.mark.parametrize("with_design", [False, True])
@pytest.mark.parametrize("mistake", ["shift", "swap", "sign"])
def test_a_wrong_s_or_sign(tmp_path, mistake, with_design):
    s, turns = SETTING.s.copy(), SETTING.noisy(SETTING.increments)
    if mistake == "shift":
        s[END] += 0.02
        wrong, text = [0.32], "has the wrong s: it fits the others at s = 0.3 m"
    elif mistake == "swap":
        s[[BODY, FRINGE]] = s[[FRINGE, BODY]]
        wrong, text = [0.06, 0.42], "s = 0.06 m has the wrong s: it fits the others at s = 0.42 m"
    else:
        turns[FRINGE - 1] *= -1
        wrong, text = [0.36], "has the wrong sign"
    result = reconstructed(tmp_path, s, turns, design=SETTING.magnet.design if with_design else None)
    assert unused(result) == pytest.approx(wrong) and text in said(result, "station-left-out")


def test_hall_points_show_a_wrong_s_where_no_stations_overlap(tmp_path):
    s, turns = SETTING.s[::2].copy(), SETTING.noisy(SETTING.increments)[::2]
    s[END // 2] += 0.008
    result = reconstructed(tmp_path, s, turns, [SETTING.hall_file(tmp_path)])
    assert unused(result) == pytest.approx([0.308])


def test_screening_can_be_turned_off(tmp_path):
    s = SETTING.s.copy()
    s[END] += 0.02
    stations = write_stations(tmp_path / "stations.csv", s, SETTING.noisy(SETTING.increments))
    assert unused(bench.reconstruct(stations, SETTING.scenario(tmp_path, changes={"stations.screen": False}))) == []


def test_wild_points_and_points_outside_the_bore(tmp_path):
    points, values = (each.copy() for each in SETTING.hall)
    values[1, 100] *= -1
    values[2, 300] += 5e-3
    points[1, 7] = 0.08
    result = reconstructed(tmp_path, files=[write_points(tmp_path / "hall.csv", points, values)])
    assert "hall.csv: the point on line 9 is outside the bore" in said(result, "outside-bore")
    assert "hall.csv: the points on lines 102, 302 are far" in said(result, "point-left-out")
    assert np.abs(SETTING.point_errors(result)[0]).max() < 10


@pytest.mark.parametrize(
    ("factors", "text"),
    [([1e3] * 3, "times the field"), ([1, -1, 1], "By is -1"), ([1, 1, -1], "Bz is -"), ([-1, 1, 1], "Bx is -")],
)
def test_hall_points_in_another_unit_or_sign(tmp_path, factors, text):
    points, values = SETTING.hall
    result = reconstructed(tmp_path, files=[write_points(tmp_path / "hall.csv", points, values * np.c_[factors])])
    assert text in said(result, "point-left-out") and unused(result) == []


@pytest.mark.parametrize("other", [{"length": 0.64}, {"order": 2}, {"flatness": 1.25}, {"bend_radius": 3.0}])
def test_the_design_of_another_magnet(tmp_path, other):
    result = reconstructed(tmp_path, design=short_bench(**{"length": 0.6, **other}).magnet.design)
    assert "not used" in said(result, "design-differs") and result.as_built is None and unused(result) == []


@pytest.mark.parametrize("dropped", [3, 5])
@pytest.mark.parametrize("with_range", [True, False])
def test_stations_that_stop_short_of_the_fringe(tmp_path, dropped, with_range):
    turns = SETTING.noisy(SETTING.increments)[:-dropped]
    result = reconstructed(tmp_path, SETTING.s[:-dropped], turns, changes=None if with_range else {"orbit.range": None})
    assert "stop short" in said(result, "fringe-not-covered")


@pytest.mark.parametrize(
    ("mistake", "text"),
    [
        (lambda turns: np.roll(turns, 1, axis=-1), "is turned by 98 mrad"),
        (lambda turns: turns * np.array([1, -1])[:, None, None], "has a channel with the wrong sign"),
        (lambda turns: 1.02 * turns, "differs by"),
        (lambda turns: 10 * turns, "differs by"),
    ],
)
def test_a_faulty_station_is_blamed_and_no_other(tmp_path, mistake, text):
    turns = SETTING.noisy(SETTING.increments)
    turns[BODY] = mistake(turns[BODY])
    result = reconstructed(tmp_path, turns=turns)
    assert unused(result) == [0.06] and text in said(result, "station-left-out")


def test_a_channel_with_the_wrong_sign_throughout_is_refused(tmp_path):
    with pytest.raises(bench.InputError, match=r"opposite signs.*input\.sign"):
        reconstructed(tmp_path, turns=SETTING.noisy(SETTING.increments) * np.array([1, -1])[:, None, None])


@pytest.mark.parametrize(("factors", "line"), [([1.04], 2), ([1, 1, 1.01, 1, 1], 4)])
def test_a_wild_nmr_point(tmp_path, factors, line):
    points = SETTING.magnet.points(0.0, 0.0, 0.01 * np.arange(len(factors)))
    sizes = np.linalg.norm(SETTING.magnet.field(points), axis=0) * factors
    result = reconstructed(tmp_path, files=[write_points(tmp_path / "nmr.csv", points, [sizes], ["B"])])
    assert f"nmr.csv: the point on line {line} is far" in said(result, "point-left-out")


def test_an_s_from_the_first_station_is_pointed_out(tmp_path):
    stations = write_stations(tmp_path / "stations.csv", SETTING.s - SETTING.s[0], SETTING.noisy(SETTING.increments))
    result = bench.reconstruct(stations, SETTING.scenario(tmp_path, changes={"stations.screen": False}))
    assert "check the origin of s" in said(result, "origin-off-centre") and said(result, "integral-truncated")
    assert result.magnetic_length[0] > 0


def test_a_stated_offset_is_covered_up_to_a_hundredth_of_the_bore(tmp_path):
    turns = SETTING.noisy(SETTING.coil.increments(SETTING.magnet, SETTING.s, offset=5e-4))
    keys = {"imperfections.offset.sigma": 5e-4}
    assert reconstructed(tmp_path, turns=turns, design=SETTING.magnet.design, changes=keys).warnings == ()
    assert reconstructed(tmp_path, turns=turns, changes=keys).warnings == ()
    beyond = reconstructed(tmp_path, changes={"imperfections.offset.sigma": 2e-3})
    assert "more than the uncertainties cover" in said(beyond, "alignment-not-fitted")

import re

import made_maps as made
import numpy as np
import pytest
from made_maps import AXES, rows_of, scenario_of, text_of

from bench.errors import InputError
from bench.fields.orbit import Arc, placed, turned

ROWS = rows_of()
PLAIN = text_of(ROWS)
LINES = PLAIN.splitlines(keepends=True)
IN_MM = ROWS * np.repeat([1e3, 1], 3)
FILES = {
    "plain": PLAIN,
    "shuffled": text_of(np.random.default_rng(0).permutation(ROWS)),
    "other columns": text_of(np.column_stack([ROWS[:, ::-1], ROWS[:, 0]]), "BZ, b_y, bx, Z, Y, X, phi"),
    "no header": text_of(ROWS, "", " "),
    "commented header": text_of(ROWS, "# simulated\n# x y z Bx By Bz", " "),
    "units": text_of(IN_MM, "x (mm),y (mm),z (mm),Bx (T),By (T),Bz (T)"),
    "wrapped header": text_of(IN_MM, '"x\n(mm)","y\n(mm)","z\n(mm)",Bx,By,Bz'),
    "european": PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
    "opera": made.opera(ROWS),
    "opera, fortran exponents": re.sub(r"E([-+])", r"D\1", made.opera(ROWS)),
    "comsol": made.comsol(ROWS),
    "comsol, single blanks": made.comsol(ROWS, " ", " @ I=5"),
    "comsol, parameters": made.comsol(ROWS, suffix=" @ 1: I=5 A, gap=2 mm"),
    "comsol csv": made.comsol(ROWS, ","),
    "comsol csv, parameters": made.comsol(ROWS, ",", " @ I=5, gap=2"),
    "comsol, saved from a spreadsheet": "sep=,\n" + re.sub(r"([^,\n]+)", r'"\1"', made.comsol(ROWS, ",")),
    "comsol, tabs": made.comsol(ROWS, ",").replace(",", "\t"),
    "comsol, header uncommented": made.comsol(ROWS, ",").replace("% x,y,z", "x,y,z"),
    "cst csv": text_of(IN_MM, "#x [mm];y [mm];z [mm];x [V.s/m^2];y [V.s/m^2];z [V.s/m^2]", ";"),
    "cst, commented": made.cst(ROWS).replace(" ", "#", 1).replace("-", "#", 1),
    "comsol grid": made.comsol_grid(ROWS),
    "cst": made.cst(ROWS),
    "cst, complex H": made.cst_complex_h(ROWS),
    "hall": made.hall(ROWS),
}


def check_grid(mapped, rows=ROWS, axes=AXES, tolerance=1e-12):
    for found, expected in zip(mapped.grid.axes, axes, strict=True):
        np.testing.assert_allclose(found, expected, atol=tolerance)
    np.testing.assert_allclose(mapped.values.reshape(-1, 3), rows[:, 3:], atol=tolerance)
    assert not mapped.warnings


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_map(tmp_path, name):
    keys = {"columns": [1, 2, 3, 4, 5, 6]} if name == "no header" else None
    check_grid(scenario_of(tmp_path, FILES[name], keys=keys).mapped)


def test_a_file_of_many_pieces_is_read_whole_and_its_lines_are_counted(tmp_path):
    axes = (*AXES[:2], np.linspace(-1, 1, 900))
    rows = rows_of(axes=axes)
    text = text_of(rows, form=".17e")
    assert len(text) > 2**22
    check_grid(scenario_of(tmp_path, text).mapped, rows, axes)
    with pytest.raises(InputError, match=f"line {len(rows) + 3}: the grid point .* is repeated from line 2$"):
        scenario_of(tmp_path, text + text_of(rows[:1], ""))


def test_units_frame_and_scale_come_from_the_scenario(tmp_path):
    x, y, z, bx, by, bz = ROWS.T
    theirs = np.column_stack([100 * x + 90, -100 * z + 5, 100 * y, bx, -bz, by]) * [1, 1, 1, 5e3, 5e3, 5e3]
    keys = {"length_unit": "cm", "field_unit": "G", "scale": 2, "origin": ["90 cm", "5 cm", 0]}
    keys |= {"axes": ["x", "z", "-y"], "columns": list("abcdef")}
    check_grid(scenario_of(tmp_path, text_of(theirs, "a,b,c,d,e,f"), keys=keys).mapped)


@pytest.mark.parametrize(("arc_length", "yaw", "form"), [(None, 0.0, ".7f"), (0.05, 0.4, ".15g")])
def test_a_curved_grid_is_recognised(tmp_path, arc_length, yaw, form):
    arc = Arc(2.0, (arc_length or np.inf) / 2)
    x, y, s, bx, by, bs = ROWS.T
    (x, z), (bx, bz) = turned(*placed(x, 0.0, *arc.at(s))[::2], yaw), turned(bx, bs, arc.at(s)[2] + yaw)
    text = text_of(np.column_stack([x, y, z, bx, by, bz]), form=form)
    orbit = {"arc_length": arc_length} if arc_length else {}
    mapped = scenario_of(tmp_path, text, {"bend_radius": 0.5}, {"yaw": yaw}, orbit=orbit).mapped
    check_grid(mapped, tolerance=2e-7)


def test_coordinates_along_the_orbit_must_be_declared(tmp_path):
    text = text_of(ROWS, "x,y,s,Bx,By,Bs")
    mapped = scenario_of(tmp_path, text, {"bend_radius": 0.5}, {"coordinates": "orbit"}).mapped
    check_grid(mapped)
    assert mapped.field.frame.arc.curvature == 2
    with pytest.raises(InputError, match='coordinates = "orbit"'):
        scenario_of(tmp_path, text)


def with_line(number, line):
    return "".join([*LINES[: number - 1], line, *LINES[number:]])


HALF = text_of(rows_of(made.dipole, (AXES[0], AXES[1][3:], AXES[2])))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (with_line(10, ""), None, "x = -24, y = -16, z = -60 mm is missing from the 9 by 7 by 8 grid"),
        (with_line(10, LINES[1]), None, "line 10: the grid point .* is repeated from line 2; .* is missing"),
        (with_line(10, "-0.024,-0.016,-0.06,0,NaN,0\n"), None, "line 10: the field is NaN.* y = -16"),
        (with_line(10, "nan,-0.016,-0.06,0,1,0\n"), None, "line 10: column 'x'"),
        (with_line(10, "-0.024,-0.016,-0.06,0,one,0\n"), None, "line 10: column 'By': 'one'"),
        (with_line(10, "-0.024,-0.016,-0.06,0\n"), None, "line 10: the field is NaN, infinite or blank"),
        (with_line(10, "1e300,-0.016,-0.06,0,1,0\n"), None, "coordinate that is not a number below"),
        ("", None, "is empty"),
        (LINES[0], None, "no rows"),
        (b"\0\1\2\3" * 50, None, "binary"),
        ("-" * 65000 + made.cst(ROWS), None, "line 3: has 6 values"),
        (PLAIN.replace("By", "Q"), None, "no column for By"),
        (FILES["no header"], None, "magnet.map.columns says which"),
        (PLAIN, {"columns": [1, 2, 3, 4, 5, 7]}, "0 of its columns are 7"),
        (PLAIN, {"columns": [1, 2, 3, 4, 5, 5]}, "one column twice"),
        (PLAIN.replace("B", "H"), None, "'Hx' has no unit"),
        (made.opera(ROWS, "LENGU"), None, "'LENGU'.*give magnet.map.length_unit"),
        (made.opera(ROWS), {"field_unit": "T"}, "is in GAUSS, but magnet.map.field_unit is T"),
        (made.opera(ROWS).replace(" 0\n", "", 1), None, "line 8: expected an Opera column"),
        (made.comsol(ROWS).replace("% Length unit:   cm\n", ""), None, "has no unit"),
        (made.comsol(ROWS).replace("Dimension:   3", "Dimension:   1"), None, "needs two or three coordinates"),
        (made.comsol_grid(ROWS)[:-400], None, "'mf.Bz' is missing values"),
        (made.cst_complex_h(ROWS, 1.0), None, "'HxIm' is not 0"),
        (PLAIN, {"mirror": {"y": "normal"}}, "lie on one side"),
        (HALF, {"mirror": {"y": "tangential"}}, "not tangential to this plane"),
        (PLAIN, {"within": {"x": [1, 2]}}, "keeps nothing"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 99 else "",
)
def test_a_bad_map_is_refused_with_its_place_and_cause(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=rf"map\.txt: .*{message}"):
        scenario_of(tmp_path, text, keys=keys)


@pytest.mark.parametrize(
    ("magnet", "message"),
    [
        ({"map": "absent.csv"}, "absent.csv: no such file"),
        ({"map": "a\0b"}, "magnet.map.file"),
        ({"map": {"file": "m", "axes": ["x", "z", "y"]}}, "magnet.map.axes: .*right-handed"),
        ({"map": {"file": "m", "length_unit": "T"}}, "magnet.map.length_unit"),
        ({"map": {"file": "m", "scael": 2}}, "did you mean 'scale'"),
        ({"map": "m", "harmonics": {"b3": 1.0}}, "already given by magnet.harmonics"),
        ({"conductors": {}}, "is empty"),
        ({"conductors": {"rings": [[0.1, 0]]}}, r"each ring is \[x, y, current\]"),
        ({"conductors": {"polylines": [{"current": 1}]}}, "either points or file"),
        ({"conductors": {"rings": [[-3, 0, 1]]}, "bend_radius": 2}, "above -bend_radius"),
    ],
)
def test_bad_keys_are_refused(tmp_path, magnet, message):
    with pytest.raises(InputError, match=message):
        scenario_of(tmp_path, magnet=magnet)


def test_nans_may_be_left_out(tmp_path):
    text = with_line(2, "-0.024,-0.024,-0.06,NaN,NaN,NaN\n")
    axes = (AXES[0], AXES[1][1:-1], AXES[2])
    check_grid(scenario_of(tmp_path, text, keys={"within": {"y": [-0.016, 0.016]}}).mapped, rows_of(axes=axes), axes)


def test_a_missing_plane_and_stray_points_are_told(tmp_path):
    rows = ROWS[ROWS[:, 0] != AXES[0][2]]
    rows[5, 1] += 1e-4
    first, second = scenario_of(tmp_path, text_of(rows)).mapped.warnings
    assert "missing the plane between x = -18 and -6 mm" in first
    assert "off the grid in y" in second


def test_a_changed_file_is_read_again(tmp_path):
    scenario_of(tmp_path, PLAIN)
    check_grid(scenario_of(tmp_path, text_of(rows_of(made.dipole))).mapped, rows_of(made.dipole))


def mutated(text, random):
    junk = [
        "",
        "\n",
        " ",
        ",",
        ";",
        "%",
        "% Grid\n",
        "% Data\n",
        "0\n",
        "nan",
        "1e308",
        "[",
        "(",
        '"',
        "-----\n",
        "@",
        "x",
    ]
    for _ in range(random.integers(1, 4)):
        at = int(random.integers(len(text) + 1) if random.random() < 0.3 else random.integers(400))
        text = (
            text[:at]
            if random.random() < 0.1
            else text[:at] + random.choice(junk) + text[at + random.choice([0, 1, 9, 60]) :]
        )
    return text


@pytest.mark.parametrize("name", ["plain", "opera", "comsol", "comsol csv", "comsol grid", "cst", "hall"])
def test_damaged_files_load_as_finite_maps_or_are_refused(tmp_path, name):
    random, refused = np.random.default_rng(1), 0
    for _ in range(40):
        try:
            assert np.isfinite(scenario_of(tmp_path, mutated(FILES[name], random)).source.spline.coefficients).all()
        except InputError as error:
            refused += "map.txt" in str(error)
    assert refused > 10


def test_damaged_polylines_load_as_finite_wires_or_are_refused(tmp_path):
    random, refused = np.random.default_rng(2), 0
    text = text_of(IN_MM[::9, :3], "X (MM),Y (MM),Z (MM)")

    def load(text):
        (tmp_path / "wire.csv").write_text(text)
        wires = {"polylines": [{"current": 1, "file": "wire.csv"}]}
        return scenario_of(tmp_path, magnet={"conductors": wires}).source.segments

    np.testing.assert_allclose(load(text).start, ROWS[::9, :3][:-1], atol=1e-15)
    for _ in range(100):
        try:
            assert np.isfinite(load(mutated(text, random)).end).all()
        except InputError as error:
            refused += "wire.csv" in str(error)
    assert refused > 30

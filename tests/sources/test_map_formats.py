"""The layouts of other programs give the same grid, and a unit is never guessed."""

import gzip
import re

import made_maps as made
import numpy as np
import pytest
from made_maps import AXES, rows_of, scenario_of, text_of
from test_map_files import IN_MM, PLAIN, ROWS, check_grid, mutated

import bench
from bench.errors import InputError
from bench.formats.maps.rows import read_samples
from bench.scenario.schema.sources import OneMap

IN_CM = ROWS * np.repeat([1e2, 1], 3)
IN_GAUSS = ROWS * np.repeat([1e3, 1e4], 3)
STEPS = [float(axis[1] - axis[0]) for axis in AXES]
FIRST = [float(axis[0]) for axis in AXES]
G4_GRID = "grid X0=-24 Y0=-24 Z0=-60 nX=9 nY=7 nZ=8 dX=6 dY=8 dZ=17.142857142857142"
ANSYS = (
    'Grid Output Min: [-24mm -24mm -60mm] Max: [24mm 24mm 60mm] Grid Size: [6mm 8mm 17mm]\nX, Y, Z, Vector data "{}"'
)
BMAD = (
    f"{{ geometry = xyz, field_type = magnetic, field_scale = 2, ! half\n r0 = {tuple(FIRST)}, dr = {tuple(STEPS)},\n"
)
NODES = list(zip(np.ndindex(9, 7, 8), (ROWS[:, 3:] / 2).tolist(), strict=True))
NUMBERED = {"columns": [1, 2, 3, 4, 5, 6]}


def in_blocks():
    parts = ROWS[:, 3:].T.reshape(3, 9, 7, 8).transpose(0, 3, 2, 1).reshape(3, -1, 9)
    return G4_GRID + "\n" + "".join(text_of(part, f"B{axis}", " ") for axis, part in zip("xyz", parts, strict=True))


FILES = {
    "slashes": text_of(IN_GAUSS, "x/mm,y/mm,z/mm,Bx/G,By/G,Bz/G"),
    "slashes between blanks": text_of(IN_MM, "x / mm  y / mm  z / mm  Bx / T  By / T  Bz / T", " "),
    "underscores": text_of(IN_GAUSS, "x_mm,y_mm,z_mm,B_x_G,B_y_G,B_z_G"),
    "one unit after three": text_of(IN_GAUSS, "X Y Z [mm] Bx By Bz [G]", " "),
    "a unit in its own cell": text_of(IN_GAUSS, "name:\tM1\n\nX[mm]\tY[mm]\tZ[mm]\tBx\tBy\tBz\t[G]\n" + "-" * 40, "\t"),
    "units in a comment": text_of(IN_GAUSS, "# units: mm, gauss\nx y z Bx By Bz", " "),
    "units in a sentence": text_of(IN_GAUSS, "! coordinates in mm, field in Gauss\n! x y z Bx By Bz", " "),
    "units in a commented row": text_of(IN_GAUSS, "# x y z Bx By Bz\n# [mm] [mm] [mm] [G] [G] [G]", " "),
    "capitals": text_of(ROWS * 1e3, "X_MM,Y_MM,Z_MM,BX_MT,BY_MT,BZ_MT"),
    "units after blanks": text_of(IN_GAUSS, "x mm,y mm,z mm,Bx Gs,By Gs,Bz Gs") + "END\n",
    "units below a rule": text_of(IN_GAUSS, "x y z Bx By Bz\n-----\nmm mm mm G G G", " "),
    "a unit beside": text_of(ROWS * np.repeat([1, 1e4], 3)).replace(
        "\n-0.024,-0.024,-0.04", ",,field in G\n-0.024,-0.024,-0.04"
    ),
    "opera with a title": "Dipole\n" + made.opera(ROWS),
    "g4beamline, commands in parts": text_of(
        IN_MM * [1, 1, 1, 2, 2, 2], f"param \\\n normB = 0.5 # normB=1\nparam current=3\n{G4_GRID}\ndata"
    ),
    "commas above blanks": text_of(ROWS, "x, y, z, Bx, By, Bz", " "),
    "a long preamble": "".join(f"note {line}: 1 2\n" for line in range(900)) + PLAIN,
    "notes beside": PLAIN.replace("\n", ",,checked by JB\n", 5).replace(",,checked by JB", "", 1),
    "gzip": gzip.compress(PLAIN.encode()),
    "touching": text_of(ROWS, "x y z Bx By Bz", "", " .14E"),
    "touching with no signs": text_of(ROWS, "x y z Bx By Bz", "", ".14E"),
    "counts above": text_of(ROWS, "9 7 8", " "),
    "opera, the unit last": made.opera(ROWS).replace(" [MM]", "").replace("\n 0\n", "\n 0 [MM]\n"),
    "comsol expressions": made.comsol(ROWS).replace("mf.Bx", "if(side,-mf.Bx,mf.Bx)").replace("mf.By", "real(mf.By)"),
    "bdsim": text_of(IN_CM, "nx> 9\nxmin> -2.4\nny> 7\nnz> 8\nloopOrder> tzyx\n!  X  Y  Z  Fx  Fy  Fz", " "),
    "g4beamline": text_of(IN_MM * [1, 1, 1, 2, 2, 2], f"# made\nparam normB=0.5\n{G4_GRID}\ndata", " "),
    "g4beamline with E": text_of(np.hstack([IN_MM, ROWS[:, :3]]), f"{G4_GRID}\ndata"),
    "g4beamline blocks": in_blocks(),
    "ansys": text_of(ROWS, ANSYS.format("<Bx,By,Bz>"), " "),
    "ansys in mm": text_of(IN_MM, ANSYS.format("Smooth(<Bx,By,Bz>)"), " "),
    "bmad table": text_of(ROWS * np.repeat([1e2, 1e4], 3), "0.01 ! m\n1e-4\n-4 4\n-3, 3\n0 7\n.6 .8 1.7\n0 0 0", " "),
    "bmad points": BMAD + ",\n".join(f"pt{index} = {tuple(field)}" for index, field in NODES) + "}\n",
    "bmad complex": BMAD + ",\n".join(f"pt{index} = {tuple((b, 0) for b in field)}" for index, field in NODES) + "}",
    "bmad rows": BMAD + "{" + ",\n".join("{} {} {}: {} {} {}".format(*index, *field) for index, field in NODES) + "}}",
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_map(tmp_path, name):
    check_grid(scenario_of(tmp_path, FILES[name], keys=NUMBERED if name == "counts above" else None).mapped)


@pytest.mark.parametrize("name", FILES)
def test_the_lines_that_inspect_gives_read_the_map(tmp_path, name):
    path = tmp_path / "map.txt"
    path.write_bytes(FILES[name] if name == "gzip" else FILES[name].encode())
    found = bench.inspect(path)
    assert (found.kind, found.facts["grid"], found.warnings) == ("map", [9, 7, 8], [])
    magnet = '[magnet]\nbasis = "circular"\nreference_radius = 0.02\nmain_order = 1\n'
    (tmp_path / "case.toml").write_text(magnet + found.scenario)
    check_grid(bench.load_scenario(tmp_path / "case.toml").mapped)


IN_MT = ["field in mT, 100 A", "Field (mT) 2024-03-01", "B (10^-3 T)", "units: m/mT", "B-field/mT", "units: 'mT'"]
IN_MT += ["FIELD IN MT", "field in millitesla", "B_mT", "Bx, By, Bz in mT"]
NO_UNITS = ["gauss meter: Lakeshore", "Operator: G. Smith", "Magnet type G", "Vector data of dipole", "geometry = xyz"]


@pytest.mark.parametrize("remark", IN_MT + NO_UNITS)
@pytest.mark.parametrize("is_below", [False, True])
def test_a_remark_gives_a_unit_or_none(tmp_path, remark, is_below):
    text = text_of(ROWS * np.repeat([1, 1e3 if remark in IN_MT else 1], 3))
    check_grid(scenario_of(tmp_path, f"{text}# {remark}\n" if is_below else f"# {remark}\n{text}").mapped)


@pytest.mark.parametrize("separator", [",", "\t", "   "])
def test_a_large_file_gives_every_digit(tmp_path, separator):
    axes = (*AXES[:2], np.linspace(-1, 1, 200))
    rows = rows_of(axes=axes)
    text = text_of(rows, separator.join(["x", "y", "z", "Bx", "By", "Bz"]), separator, " .17e")
    assert len(text) > 2**20
    (tmp_path / "map.txt").write_text(text)
    samples = read_samples(tmp_path / "map.txt", OneMap(file="map.txt"))
    assert (np.transpose([*samples.points, *samples.field]) == rows).all()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (FILES["units in a comment"], {"field_unit": "T"}, "remarks, but magnet.map.field_unit is T"),
        (FILES["opera, the unit last"], {"length_unit": "cm"}, "is in MM, but magnet.map.length_unit is cm"),
        (FILES["bdsim"], {"length_unit": "mm"}, "is in cm, but"),
        (text_of(ROWS, "x,y,z (deg),Bx,By,Bz"), {"length_unit": "mm"}, "measures angle and not length"),
        (text_of(IN_GAUSS, "x,y,z,Bx (G),By,Bz"), None, "'By' has no unit; give magnet.map.field_unit"),
        (text_of(IN_GAUSS, "# the probe reads gauss\nx,y,z,Bx,By,Bz"), None, "may give its unit as gauss"),
        (text_of(IN_GAUSS, "# units: furlongs\nx,y,z,Bx,By,Bz"), None, "gives a unit that is not known"),
        (text_of(np.c_[ROWS, ROWS[:, 4]], "x,y,z,Bx,By,Bz,B (mT)"), None, "'Bx' has no unit"),
        (made.comsol(ROWS).replace("mf.By", "mf.By-1"), None, "no column for By"),
        (text_of(ROWS, "r,theta,z,Br,Btheta,Bz"), None, "give magnet.map.angle_unit"),
        (made.comsol(ROWS).replace("mf.By", "imag(mf.By)"), None, "no column for By"),
        (text_of(ROWS[:, [0, 1, 5]], "x,y,Bz"), None, "magnet.map.axes says which"),
        (text_of(ROWS, ANSYS.format("<Ex,Ey,Ez>"), " "), None, "real vector <Bx,By,Bz>"),
        (FILES["bmad points"].replace("magnetic", "electric"), None, "field_type = magnetic"),
        (FILES["bmad points"] * 2, None, "holds 2 grid fields"),
        (FILES["gzip"][:-200], None, "damaged gzip"),
        (gzip.compress(b"1 2 3 4 5 6\n" * 2**22, 1).join([b"", b""]) * 3, NUMBERED, "times its size"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_cannot_be_told_is_refused(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=rf"map\.txt: .*{re.escape(message)}"):
        scenario_of(tmp_path, text, keys=keys)


def test_a_stale_count_and_a_scale_that_repeats_the_unit_are_warnings(tmp_path):
    (stale,) = scenario_of(tmp_path, made.opera(ROWS[:-56])).mapped.warnings
    assert stale.code == "count-differs" and "448 points, where its header announces 504" in stale
    (twice,) = scenario_of(tmp_path, FILES["underscores"], keys={"scale": 1e-4}).mapped.warnings
    assert twice.code == "scale-repeats-unit"


def test_g4beamline_extends_a_half_map(tmp_path):
    half = rows_of(made.dipole, (AXES[0], AXES[1][3:], AXES[2])) * np.repeat([1e3, 1], 3)
    text = text_of(half, G4_GRID.replace("nY=7", "nY=4") + "\nextendY flip=Bx,Bz,Ex\ndata", " ")
    check_grid(scenario_of(tmp_path, text).mapped, rows_of(made.dipole))


def mesh(h5py, path, labels="xyz", meshes=1, size=(9, 7, 8)):
    """As the BeamPhysics extension has it, with indices that do not start at 0."""
    with h5py.File(path, "w") as file:
        file.attrs["externalFieldPath"] = np.bytes_("/ExternalFieldMesh/%T/")
        for number in range(meshes):
            group = file.create_group(f"ExternalFieldMesh/{number + 1}")
            group.attrs.update(gridGeometry="rectangular", axisLabels=list(labels), gridSize=size, fieldScale=0.5)
            group.attrs.update(gridLowerBound=(-4, -3, 0), gridSpacing=STEPS, gridOriginOffset=(0, 0, -0.06))
            for axis, part in zip("xyz", ROWS[:, 3:].T.reshape(3, 9, 7, 8), strict=True):
                values = (2e4 * (number + 1) * part + 0j).transpose(["xyz".index(each) for each in labels])
                group.create_dataset(f"magneticField/{axis}", data=values).attrs["unitSI"] = 1e-4
    return path.read_bytes()


def test_openpmd_meshes(tmp_path, peer):
    h5py, path = peer("h5py"), tmp_path / "mesh.h5"
    check_grid(scenario_of(tmp_path, mesh(h5py, path)).mapped)
    check_grid(scenario_of(tmp_path, mesh(h5py, path, "zyx")).mapped)
    check_grid(scenario_of(tmp_path, mesh(h5py, path, meshes=2), keys={"mesh": 2, "scale": 0.5}).mapped)
    with pytest.raises(InputError, match=r"holds 2 meshes; magnet\.map\.mesh"):
        scenario_of(tmp_path, mesh(h5py, path, meshes=2))
    with pytest.raises(InputError, match="times its size"):
        scenario_of(tmp_path, mesh(h5py, path, size=(400, 400, 400)))
    with pytest.raises(InputError, match="no readable openPMD"):
        scenario_of(tmp_path, mesh(h5py, path)[:3000])
    mesh(h5py, path)
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["ExternalFieldMesh"] = h5py.ExternalLink(str(path), "ExternalFieldMesh")
    with pytest.raises(InputError, match="of its own"):
        scenario_of(tmp_path, (tmp_path / "link.h5").read_bytes())


@pytest.mark.parametrize("name", [name for name in FILES if re.match("bdsim|g4|ansys|bmad|touching|units", name)])
def test_damaged_exports_are_inspected_or_refused(tmp_path, name):
    random, refused = np.random.default_rng(3), 0
    for _ in range(15):
        (tmp_path / "map.txt").write_text(mutated(FILES[name], random))
        try:
            assert bench.inspect(tmp_path / "map.txt").layout
        except InputError as error:
            refused += "map.txt" in str(error)
    assert refused


@pytest.mark.parametrize(
    ("name", "keys", "shape", "largest"),
    [
        ("PurgMag3D.TABLE", {"field_unit": "T"}, (6, 6, 10), 1.9047),
        ("bdsim_dipole.dat.gz", {}, (21, 21, 5), 1.3),
        ("cct_opera.table", {}, (21, 11, 41), None),
        ("emph_5mm.txt", {}, (7, 7, 160), None),
    ],
)
def test_real_maps_open(tmp_path, data, name, keys, shape, largest):
    mapped = scenario_of(tmp_path, magnet={"map": {"file": str(data / "maps" / name), **keys}}).mapped
    assert mapped.grid.shape == shape
    assert largest is None or np.abs(mapped.values).max() == pytest.approx(largest, rel=1e-4)
    assert ("count-differs" in [each.code for each in mapped.warnings]) == name.startswith("emph")

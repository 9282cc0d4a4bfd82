"""Maps that are no Cartesian box of three components: polar, flat, scattered, rolled and summed."""

import numpy as np
import pytest
from made_maps import AXES, PROBE, cubic, rows_of, scenario_of, text_of

import bench
from bench.errors import InputError

RADIUS = 0.02
HARMONICS = np.array([0.5, 1e-4 - 2e-4j, 2.5e-4 + 0.5e-4j, -1e-4j])
TRUE = np.array([HARMONICS.real, HARMONICS.imag])
UNIT = 5e-5
RANDOM = np.random.default_rng(0)


def endless(x, y, z):
    field = np.polynomial.polynomial.polyval((x + 1j * y) / RADIUS, HARMONICS)
    return field.imag, field.real, 0 * x


def rows_at(x, y, z, field=endless):
    x, y, z = (part.ravel() for part in np.broadcast_arrays(x, y, z))
    return np.column_stack([x, y, z, *field(x, y, z)])


def in_disc(count, radius):
    points = radius * np.sqrt(RANDOM.random(count)) * np.exp(2j * np.pi * RANDOM.random(count))
    return points.real, points.imag


def cylindrical():
    r, angle, z = np.meshgrid([0, 0.01, 0.022], np.arange(0, 360, 10), [-0.02, 0, 0.02])
    _, _, z, bx, by, bz = rows_at(r * np.cos(np.radians(angle)), r * np.sin(np.radians(angle)), z).T
    local = (bx + 1j * by) * np.exp(-1j * np.radians(angle.ravel()))
    rows = np.column_stack([1e3 * r.ravel(), angle.ravel(), z, local.real, local.imag, bz])
    return text_of(rows, "r (mm),phi (deg),z (m),Br,Bphi,Bz")


BOX = rows_of(endless, (np.linspace(-0.03, 0.03, 13),) * 2 + (AXES[2],))
IS_OUTSIDE = np.hypot(*BOX[:, :2].T) > 0.027
SECTION = rows_of(endless, (*AXES[:2], [0.0]))
MESH = rows_at(*in_disc(300, 0.03), 0.0)
FILES = {
    "cross-section": text_of(SECTION[:, [0, 1, 3, 4]], "x,y,Bx,By"),
    "mesh of a cross-section": text_of(MESH[:, [0, 1, 3, 4]], "x,y,Bx,By"),
    "one component on a cross-section": text_of(SECTION[:, [0, 1, 4]], "x,y,By"),
    "round bore": text_of(BOX[~IS_OUTSIDE]),
    "NaN outside the bore": text_of(np.where(IS_OUTSIDE[:, None] & (np.arange(6) > 2), np.nan, BOX)),
    "cylindrical": cylindrical(),
}


@pytest.mark.parametrize("name", FILES)
def test_each_shape_gives_the_harmonics(tmp_path, name):
    result = bench.expand(scenario_of(tmp_path, FILES[name]))
    assert result.status == "ok" and np.abs(result.middle.values - TRUE).max() < 1e-4 * UNIT
    assert [each.code for each in result.warnings] == ["components-missing"] * name.startswith("one")
    assert (result.integral is None) == ("cross-section" in name)
    assert (result.soundness.residual is None) == (name == "cross-section")


def test_a_cross_section_is_an_endless_magnet(tmp_path):
    scenario = scenario_of(tmp_path, FILES["cross-section"], probe=PROBE)
    assert np.abs(bench.fit(bench.simulate(scenario), scenario).coefficients - TRUE).max() < 1e-4 * UNIT


@pytest.mark.parametrize(("head", "keys"), [("x,z,By", None), ("x,y,Bz", {"axes": ["x", "z", "-y"]})])
def test_a_hall_scan_of_one_component_gives_the_normal_harmonics(tmp_path, head, keys):
    scan = rows_of(endless, (AXES[0], [0.0], AXES[2]))[:, [0, 2, 4]]
    result = bench.expand(scenario_of(tmp_path, text_of(scan, head), keys=keys))
    assert np.abs(result.middle.values[0] - TRUE[0]).max() < 1e-4 * UNIT
    assert "skew harmonics are not measured" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("keys", "bend_radius"),
    [(None, 2.0), ({"coordinates": "orbit"}, 2.0), ({"origin": [2.0, 0, 0]}, 1.9)],
)
def test_a_sector_in_polar_columns(tmp_path, keys, bend_radius):
    """B_y = 1 + k ln(r / 2 m) with B_r = k y / r obeys Maxwell's equations."""
    r, angle, y = (part.ravel() for part in np.meshgrid(2 + 1.5 * AXES[0], np.arange(-10, 11), AXES[1]))
    slope = 0.5 * (bend_radius == 2)
    rows = np.column_stack([r, angle, y, slope * y / r, 0 * r, 1 + slope * np.log(r / 2)])
    text = text_of(rows, "r,theta/deg,y,Br,Btheta,By")
    result = bench.expand(scenario_of(tmp_path, text, {"bend_radius": bend_radius}, keys))
    assert result.middle.values[0, :2] == pytest.approx([1, slope * RADIUS / 2], abs=1e-8)
    if bend_radius == 2:
        assert result.integral.values[0, 0] == pytest.approx(2 * np.radians(20), rel=1e-5)


def test_a_short_sector_is_not_taken_for_a_cartesian_grid(tmp_path):
    r, angle, y = (part.ravel() for part in np.meshgrid(2 + 1.5 * AXES[0], np.linspace(-2, 2, 9), AXES[1]))
    text = text_of(
        np.column_stack([r, angle, y, 5 * y / r, 0 * r, 1 + 5 * np.log(r / 2)]), "r,theta/deg,y,Br,Btheta,By"
    )
    result = bench.expand(scenario_of(tmp_path, text, {"bend_radius": 2.0}))
    assert result.warnings == () and result.middle.values[0, :2] == pytest.approx([1, 5 * RADIUS / 2], abs=1e-8)


def test_a_mesh_with_a_negated_component_is_not_ok(tmp_path):
    result = bench.expand(scenario_of(tmp_path, text_of(MESH[:, [0, 1, 3, 4]] * [1, 1, -1, 1], "x,y,Bx,By")))
    assert result.status == "unidentifiable" and "(-Bx, By, Bz) stand for" in " ".join(result.warnings)


def test_maps_are_rolled_and_summed(tmp_path):
    (tmp_path / "other.csv").write_text(text_of(BOX * np.repeat([1e3, 1], 3)))
    other = {"file": "other.csv", "length_unit": "mm", "scale": 0.1, "roll": "-100 deg"}
    scenario = scenario_of(tmp_path, text_of(BOX), keys={"roll": 0.3, "add": [other]})
    orders = np.arange(1, 5)
    expected = HARMONICS * (np.exp(-0.3j * orders) + 0.1 * np.exp(1j * np.radians(100) * orders))
    result = bench.expand(scenario)
    assert result.status == "ok" and np.abs([1, 1j] @ result.middle.values - expected).max() < 1e-4 * UNIT
    assert [path.name for path in scenario.files] == ["map.txt", "other.csv"]


@pytest.mark.parametrize("order", [(4, 3, 5), (5, 4, 3), (3, 5, 4), (4, 5, 3)])
@pytest.mark.parametrize("field", [cubic, endless])
def test_swapped_components_are_not_ok(tmp_path, field, order):
    result = bench.expand(scenario_of(tmp_path, text_of(rows_of(field)[:, [0, 1, 2, *order]])))
    assert result.status == "unidentifiable" and "components-swapped" in [each.code for each in result.warnings]


def test_a_uniform_field_along_the_wrong_axis_and_gauss_without_a_unit_are_not_ok(tmp_path):
    for field, code in (((0, 0, 1), "weak-main-field"), ((0, 5000, 0), "field-too-large")):
        result = bench.expand(scenario_of(tmp_path, text_of(rows_of(lambda x, y, z, b=field: np.outer(b, 1 + 0 * x)))))
        assert result.status == "unidentifiable" and code in [each.code for each in result.warnings]


def test_points_far_from_the_orbit_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"do not fill a grid, and only 0 .* magnet\.map\.origin"):
        scenario_of(tmp_path, text_of(BOX[~IS_OUTSIDE]), keys={"origin": [1.0, 0, 0]})


@pytest.mark.long
@pytest.mark.parametrize("bend_radius", [None, 1.5])
def test_the_mesh_of_a_magnet_with_ends_gives_what_its_conductors_give(tmp_path, bend_radius):
    winding = {"radius": 0.05, "length": 0.2, "end_length": 0.04, "turns": 3, "current": 1e4}
    magnet = {"bend_radius": bend_radius} if bend_radius else {}
    orbit = {"range": [-0.25, 0.25]}
    wound = scenario_of(tmp_path, magnet={**magnet, "conductors": {"cos_theta": winding}}, orbit=orbit)
    x, y = in_disc(12_000, 0.045)
    along_x, along_z, heading = wound.design_orbit.at(RANDOM.uniform(-0.26, 0.26, len(x)))
    rows = rows_at(along_x + x * np.cos(heading), y, along_z + x * np.sin(heading), wound.field)
    true, found = bench.expand(wound), bench.expand(scenario_of(tmp_path, text_of(rows), magnet, orbit=orbit))
    assert found.status == "ok" and found.soundness.residual < 1e-4 * found.quality.field
    for fitted, exact in ((found.middle, true.middle), (found.integral, true.integral)):
        errors = np.abs(fitted.values - exact.values)
        assert errors.max() < 0.1 * true.unit(exact.values) and (errors < 3 * fitted.uncertainty).all()
    if not bend_radius:
        swapped = scenario_of(tmp_path, text_of(rows[::4, [0, 1, 2, 5, 4, 3]]), orbit={"range": [-0.2, 0.2]})
        assert bench.expand(swapped).status == "unidentifiable"

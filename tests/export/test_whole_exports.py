"""Whole magnets and their errors in the real tracking codes, against direct integration of the Lorentz force."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from tracking_codes import CODES, Bmad, MadX, Xsuite, lorentz

import bench
from bench.formats.lattices.names import defined_name

RIGIDITY, LENGTH, RADIUS = 6.0, np.pi / 2, 0.03
NORMAL = [1e4, -300, 5, 2, -3, 0]
SKEW = [0, 3, -4, 2, 1.5, -1]
PARTICLES = np.array(
    [[0.02, 0, 0, 0], [-0.02, 0, 0, 0], [0.014, 0, 0.014, 0], [-0.014, 1e-3, 0.014, 0], [0, 0, 0.02, -1e-3]]
)


def magnet(normal=NORMAL, skew=(0,) * 6, curvature=0.5, main_order=1):
    """The harmonics are in 1e-4 of 3 T."""
    basis = bench.Basis("sector", RADIUS, curvature)
    size = 2 * len(normal)
    return bench.FitResult(
        "simulated", "ok", (), basis, main_order, 3e-4 * np.array([normal, skew], float), np.zeros((size, size))
    )


def exported(result, to, **options):
    return bench.export(result, to, RIGIDITY, LENGTH, name="MB", **options)


def integrated(result, particles=PARTICLES):
    field = bench.Multipoles(result.basis, result.coefficients)
    return lorentz(field, RIGIDITY, particles, -LENGTH / 2, [(LENGTH, result.basis.curvature)])


@pytest.fixture(autouse=True)
def _madx_is_closed():
    yield
    while MadX.running:
        MadX.running.pop().quit()


@pytest.fixture
def truth(reference):
    return json.loads((reference / "ring" / "truth.json").read_text())


@pytest.fixture
def load(peer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda code, result, **options: CODES[code](
        peer, exported(result, CODES[code].target, **options).text, RIGIDITY
    )


def test_the_integration_gives_the_reference_trajectories(truth):
    found = integrated(magnet(), np.array(truth["entry_x_px_y_py"]))
    assert found == pytest.approx(np.array(truth["exit_x_px_y_py"]), abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("code", CODES)
def test_the_ring_has_its_tunes_and_chromaticities(load, reference, truth, code):
    scenario = reference / "ring" / "scenario.toml"
    tunes, chromaticities = load(code, bench.fit(bench.simulate(scenario), scenario)).ring()
    assert tunes == pytest.approx(truth["tunes"], abs=1e-5)
    planes = slice(1 if code == "pyat" else 2)
    assert chromaticities[planes] == pytest.approx(truth["chromaticities"][planes], abs=0.01)


MAGNETS = {
    "bend": magnet(skew=SKEW),
    "bend with a dipole error and 12 orders": magnet(
        [10_003, *NORMAL[1:], 2, 1, 3, -4, 5, 3], [2, *SKEW[1:], 1, 2, -1, 3, 4, -5]
    ),
    "straight quadrupole": magnet([1, -300, 5, 2, -3, 1], [-2, *SKEW[1:]], curvature=0.0, main_order=2),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", MAGNETS)
@pytest.mark.parametrize("code", CODES)
def test_kicks_are_right_or_within_the_stated_error(load, code, kind):
    result = MAGNETS[kind]
    error = 1e6 * np.abs(load(code, result).track(PARTICLES) - integrated(result))[:, 1::2].max()
    warnings = exported(result, CODES[code].target).warnings
    stated = [float(re.search(r"up to (\S+) urad", each)[1]) for each in warnings if each.code == "field-approximated"]
    assert error < max([0.2 if code == "madx" else 0.1, *stated])  # TRACK has no exact thick quadrupole
    assert kind != "bend" or code in ("pyat", "madx") or error < 0.1


@pytest.mark.long
@pytest.mark.parametrize("code", CODES)
def test_a_fringe_is_there_only_when_asked_for(load, code):
    """A hard edge kicks a particle that crosses it at an angle by about y x' / R_c."""
    particle = np.array([[0.0, 0.01, 0.01, 0.0]])
    dipole = magnet([1e4, 0, 0], [0, 0, 0])
    loaded = (load(code, dipole, fringe=fringe) for fringe in (False, True))
    plain, with_fringe = (getattr(each, "follow", each.track)(particle)[0] for each in loaded)
    assert plain[3] == pytest.approx(0, abs=1e-9)
    assert with_fringe[3] == pytest.approx(0.5 * 0.01 * (plain[1] - 0.01), rel=0.1)


@pytest.mark.long
def test_the_whole_magnet_survives_makethin(load, truth):
    tunes, chromaticities = load("madx", magnet()).ring(sliced=True)
    assert tunes == pytest.approx(truth["tunes"], abs=1e-5)
    # Thin slices lose the product of the bend and the gradient, as pyAT's BndMPoleSymplectic4Pass does, but keep b3.
    assert np.subtract(chromaticities, truth["chromaticities"]) == pytest.approx([1.8, -2.1], abs=0.05)


@pytest.fixture(scope="module")
def reconstruction(reference):
    folder = reference / "end-to-end"
    return bench.reconstruct(folder / "signal.csv", folder / "with-model.toml")


END_TO_END = [(0.552, 0.0), (1.296, 1 / 1.65), (0.552, 0.0)]


@pytest.mark.long
def test_the_field_with_its_ends_is_tracked_as_it_is(peer, reconstruction, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rigidity = reconstruction.integrals.main * 1.65 / 1.296
    particles = PARTICLES[[0, 3, 4]] * 0.75
    expected = lorentz(reconstruction.field, rigidity, particles, -1.2, END_TO_END)
    for code, some in ((Xsuite, slice(None)), (Bmad, slice(2, None))):
        export = bench.export(reconstruction, code.target, rigidity, name="MB")
        assert export.warnings == ()
        found = code(peer, export.text, rigidity).track(particles[some])
        assert found == pytest.approx(expected[some], abs=1e-6)


@pytest.mark.long
def test_bmad_tracks_through_the_openpmd_meshes(peer, tmp_path, monkeypatch):
    h5py = peer("h5py")
    monkeypatch.chdir(tmp_path)
    scenario = bench.load_scenario("whole-magnet", {"orbit.arc_length": 0.06, "orbit.range": [-0.06, 0.07]})
    rigidity, particles = 2.0, PARTICLES[[3]] * 0.6
    expected = lorentz(scenario.field, rigidity, particles, -0.06, [(0.03, 0.0), (0.06, 0.5), (0.04, 0.0)])
    # Bmad takes all the meshes of a file for one element, so each goes into a file of its own.
    for _ in range(2):
        bench.export(scenario, "openpmd", rigidity, output="all.h5")
    elements = []
    with h5py.File("all.h5") as meshes:
        for number, mesh in meshes["ExternalFieldMesh"].items():
            with h5py.File(f"{number}.h5", "w") as alone:
                alone.attrs.update(meshes.attrs)
                meshes.copy(mesh, alone, "ExternalFieldMesh/1")
            kind = f"sbend, rho = {radius}" if (radius := mesh.attrs["gridCurvatureRadius"]) else "em_field"
            tracking = (
                "field_calc = fieldmap, tracking_method = runge_kutta, mat6_calc_method = tracking, fringe_type = none"
            )
            elements.append(
                f"p{number}: {kind}, l = {mesh.attrs['elementLength']}, {tracking},\n grid_field = call::{number}.h5\n"
            )
    found = Bmad(peer, "".join(elements) + "mb: line = (p1, p2, p3)\n", rigidity).track(particles)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.long
def test_a_scenarios_winding_is_exported_with_its_ends_for_either_charge(peer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = {"orbit.arc_length": 0.69, "magnet.conductors.cos_theta.current": -13e3}
    scenario, rigidity = bench.load_scenario("whole-magnet", changes), -2.0
    stretches, particles = [(0.375, 0.0), (0.69, 0.5), (0.375, 0.0)], PARTICLES[[3]] * 0.6
    expected = lorentz(scenario.field, rigidity, particles, -0.72, stretches)
    text = bench.export(scenario, "bmad", rigidity, name="MB").text
    assert Bmad(peer, text, rigidity, "electron").track(particles) == pytest.approx(expected, abs=1e-6)
    text = bench.export(scenario, "xsuite-line", rigidity, name="MB").text
    assert Xsuite(peer, text, -rigidity).track(particles) == pytest.approx(expected, abs=1e-6)


@pytest.mark.long
def test_random_magnets_with_ends_differ_by_the_uncertainty(reconstruction):
    def skew_quadrupole(seed):
        pieces = json.loads(bench.export(reconstruction, "xsuite-line", 1.0, seed=seed).text)["elements"].values()
        return (
            sum(
                np.polynomial.Polynomial(piece["ksc"][1]).integ()(piece["length"]) for piece in pieces if "ksc" in piece
            )
            * 0.03
        )

    value, spread = reconstruction.integrals.coefficients[1, 1], reconstruction.integrals.uncertainty[1, 1]
    assert skew_quadrupole(None) == pytest.approx(value, abs=0.1 * spread)
    assert 0.01 * spread < abs(skew_quadrupole(1) - skew_quadrupole(None)) < 4 * spread


@pytest.mark.long
def test_a_map_is_exported_through_the_wall(peer, tmp_path):
    h5py = peer("h5py")

    def field(x, y, z):
        return 0 * x, np.cosh(10 * y) * np.cos(10 * z), -np.sinh(10 * y) * np.sin(10 * z)

    points = np.reshape(np.meshgrid(*[np.linspace(-0.04, 0.04, 9)] * 2, np.linspace(-0.2, 0.2, 41)), (3, -1))
    np.savetxt(
        tmp_path / "map.csv", np.vstack([points, field(*points)]).T, delimiter=",", header="x,y,z,Bx,By,Bz", comments=""
    )
    keys = '[orbit]\nrange = [-0.1, 0.1]\n[fit]\norders = 3\n[magnet]\nbasis = "circular"\nreference_radius = 0.02\n'
    (tmp_path / "s.toml").write_text(keys + 'main_order = 1\nmap = "map.csv"\nbore_radius = 0.04\n')
    bench.export(tmp_path / "s.toml", "openpmd", 1.0, output=tmp_path / "map.h5")
    with h5py.File(tmp_path / "map.h5") as file:
        mesh = file["ExternalFieldMesh/1"]
        found = np.array([mesh[f"magneticField/{axis}"][10, 2:-2].real for axis in "xyz"])
        _, y, s = (
            start + step * np.arange(count)
            for start, step, count in zip(
                *map(mesh.attrs.get, ("gridOriginOffset", "gridSpacing", "gridSize")), strict=True
            )
        )
    y, z = np.meshgrid(y[2:-2], s - 0.1, indexing="ij")
    assert found == pytest.approx(np.array(field(0 * y, y, z)), abs=1e-4)


DESIGN = {"k0l": np.pi / 4, "k1l": -0.78}


@pytest.mark.parametrize(
    ("to", "options"), [("madx", {"relative": True}), ("madx", {"slices": 4}), ("madx-table", {"slices": 4})]
)
def test_errors_survive_slicing_in_madx(peer, tmp_path, to, options):
    result = magnet([10_002, *NORMAL[1:]], SKEW)
    exported(result, to, design=DESIGN, output=tmp_path / "errors", **options)
    bend = f"MB: SBEND, L={LENGTH}, ANGLE={DESIGN['k0l']}, K1={DESIGN['k1l'] / LENGTH};"
    madx = MadX(peer, f"{bend} ARC: SEQUENCE, L=2; MB, AT=1; ENDSEQUENCE;", RIGIDITY).madx
    madx.input(
        "USE, SEQUENCE=ARC; SELECT, FLAG=MAKETHIN, CLASS=SBEND, SLICE=4; MAKETHIN, SEQUENCE=ARC; USE, SEQUENCE=ARC;"
    )
    loading = 'CALL, FILE="{}";' if to == "madx" else 'READTABLE, FILE="{}", TABLE=E; SETERR, TABLE=E;'
    madx.input(loading.format(tmp_path / "errors"))
    slices = [element for element in madx.sequence.arc.expanded_elements if element.base_name == "multipole"]
    added = sum(np.array([each.field_errors.dkn[:6], each.field_errors.dks[:6]]) for each in slices)
    added[0, :2] += list(DESIGN.values())
    assert len(slices) == 4 and added == pytest.approx(exported(result, "xsuite").elements[0].derivatives)


def test_errors_for_xsuite_and_pyat_add_up_to_the_field(peer):
    result = magnet([10_002, *NORMAL[1:]], SKEW)
    whole = exported(result, "xsuite").elements[0].derivatives
    own = {"length": LENGTH, "angle": DESIGN["k0l"], "k1": DESIGN["k1l"] / LENGTH}
    for relative in (False, True):
        errors = json.loads(exported(result, "xsuite", design=DESIGN, relative=relative).text)
        assert np.array(peer("xtrack").Bend(**own, **errors).get_total_knl_ksl())[:, :6] == pytest.approx(whole)
    errors = json.loads(exported(result, "pyat", design=DESIGN | {"k7sl": 5040.0}).text)
    assert errors["poly_b"][:3] == pytest.approx([whole[0, 0] - np.pi / 4, whole[0, 1] + 0.78, whole[0, 2] / 2])
    assert errors["poly_a"][7] == -1


def test_seeded_magnets_have_the_results_covariance():
    root = 1e-4 * np.random.default_rng(0).normal(size=(4, 3))
    result = replace(magnet([1e4, 5], [0, 1]), covariance=root @ root.T)
    draws = np.array([exported(result, "xsuite", seed=seed).elements[0].polynomial for seed in range(1500)])
    fields = (draws * RIGIDITY / LENGTH * [1, RADIUS]).reshape(-1, 4)
    assert np.cov(fields.T) == pytest.approx(result.covariance, abs=0.1 * result.covariance.max())
    assert exported(result, "bmad", seed=3).text == exported(result, "bmad", seed=3).text


def test_warnings_name_the_target_for_a_bend_and_a_wrong_rigidity():
    (thin,) = exported(magnet(), "pyat").warnings
    assert thin.code == "thin-in-bend" and "--to pyat-line" in thin
    assert exported(MAGNETS["straight quadrupole"], "pyat").warnings == exported(magnet(), "bmad").warnings == ()
    assert [warning.code for warning in bench.export(magnet(), "bmad", -RIGIDITY, LENGTH).warnings] == ["off-orbit"]


def test_a_cut_off_integral_is_said_in_every_step(coilbench, tmp_path):
    x, y, z = np.reshape(np.meshgrid(*[np.linspace(-0.03, 0.03, 7)] * 2, np.linspace(-0.1, 0.1, 21)), (3, -1))
    rows = np.column_stack([x, y, z, 0 * x, np.exp(-((z / 0.1) ** 2)), 0 * x])
    np.savetxt(tmp_path / "map.csv", rows, delimiter=",", header="x,y,z,Bx,By,Bz", comments="")
    keys = '[magnet]\nbasis = "circular"\nreference_radius = 0.02\nmain_order = 1\nmap = "map.csv"\n[fit]\norders = 3\n'
    (tmp_path / "s.toml").write_text(keys)
    integral = coilbench("expand", "s.toml", "--json", "--integrated")
    (tmp_path / "r.json").write_text(integral.out)
    for done in (
        coilbench("expand", "s.toml"),
        integral,
        coilbench("export", "r.json", "--to", "bmad", "--rigidity", 100),
    ):
        assert done.code == 0 and "stops at 36.79% of the peak" in done.err


@pytest.mark.parametrize(("label", "name"), [("stop", "M_stop"), ('a"; quit; !', "a___quit___"), ("Q..1", "Q_.1")])
def test_a_magnets_label_stays_a_name(peer, label, name):
    text = bench.export(replace(magnet(), metadata={"magnet": label}), "madx-line", RIGIDITY, LENGTH).text
    assert MadX(peer, text, RIGIDITY).madx.sequence[name.lower()].length == pytest.approx(LENGTH)


@pytest.mark.parametrize("to", ["xsuite-line", "bmad", "elegant", "pyat-line", "madx-line"])
def test_an_export_replaces_an_earlier_one(tmp_path, to):
    texts = [exported(result, to, output=tmp_path / "out").text for result in (magnet(), magnet(skew=SKEW))]
    assert texts[0] != texts[1] == (tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("to", "options", "message"),
    [
        ("bmad", {"design": {}}, "--design: asks for errors only"),
        ("madx", {"design": {"k1": 1.0}}, "--design: 'k1' is no integrated strength"),
        ("madx", {"design": {"k1l": np.nan}}, "must be a finite number"),
        ("madx", {"design": {"k0l": 0.0}, "relative": True}, "has no main strength"),
        ("pyat", {"relative": True}, "--relative: applies only"),
        ("madx", {"slices": 0}, "--slices: must be"),
        ("xsuite", {"fringe": True}, "--to xsuite-line"),
        ("openpmd", {"output": "map.h5"}, "a reconstruction or a scenario"),
        ("bmad", {"seed": 1}, "has no covariance"),
        ("bmad", {"name": "end"}, "try M_end"),
    ],
)
def test_bad_requests_are_refused(to, options, message):
    with pytest.raises(bench.InputError, match=message):
        bench.export(magnet(), to, RIGIDITY, LENGTH, **options)


def test_no_command_or_kind_of_element_of_madx_stays_a_name(peer):
    with peer("cpymad.madx").Madx(stdout=False) as madx:
        keywords = {*madx.command, *madx.base_types}
    assert len(keywords) > 100 and [name for name in keywords if defined_name(name) == name] == []

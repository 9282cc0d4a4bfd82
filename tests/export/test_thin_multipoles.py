"""Each export is loaded in the real code, and a particle's kick is compared with the field integral."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench import Basis, FitResult, InputError, Multipoles
from bench.formats.results.fit import fit_record, json_line

R, RIGIDITY, LENGTH = 0.04, 100.0, 3.0
POINTS = R * np.exp(2j * np.pi * (np.arange(7) + 0.3) / 7)


def result_of(basis=None, main=(0, 1)):
    coefficients = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 18))
    coefficients[main] = 1.0
    return FitResult(
        "simulated", "ok", (), basis or Basis("circular", R), main[1] + 1, coefficients, np.zeros((36, 36))
    )


def assert_kicks(px, py, result, points=POINTS):
    bx, by = Multipoles(result.basis, result.coefficients).transverse(points.real, points.imag)
    expected = np.array([-by, bx]) * LENGTH / RIGIDITY
    assert_allclose([px, py], expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.fixture(autouse=True)
def _others_may_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@pytest.mark.parametrize("nominal", [None, 0.0, 0.7])
@pytest.mark.parametrize("main", [(0, 1), (1, 2)])
@pytest.mark.parametrize("target", ["madx", "madx-table"])
def test_madx(peer, tmp_path, target, main, nominal):
    result, path = result_of(main=main), tmp_path / "errors.txt"
    (element,) = bench.export(result, target, RIGIDITY, LENGTH, name="Q.1", nominal=nominal, output=path).elements
    own = [0.0] * main[1] + [float(element.derivatives[main]) if nominal is None else nominal]
    load = f'call, file="{path}";' if target == "madx" else f'readtable, file="{path}", table=e; seterr, table=e;'
    with peer("cpymad.madx").Madx(stdout=False) as madx:
        madx.chdir(str(tmp_path))
        madx.input(
            f"q.1: multipole, {('knl', 'ksl')[main[0]]}={{{','.join(map(repr, own))}}}; qx1: multipole, knl={{0}};"
            "line: sequence, l=1; q.1, at=0; qx1, at=0; endsequence; beam; use, sequence=line;" + load
        )
        starts = "".join(f"start, x={point.real!r}, y={point.imag!r};" for point in POINTS.tolist())
        madx.input(f"track, onepass, onetable; {starts} run, turns=1; endtrack;")
        assert_kicks(madx.table.trackone.px[-7:], madx.table.trackone.py[-7:], result)


def test_the_error_table_is_tfs(peer, tmp_path):
    magnets = [replace(result_of(), metadata={"magnet": name}) for name in ("BQD-001", '7"; stop;')]
    bench.export(magnets, "madx-table", RIGIDITY, LENGTH, output=tmp_path / "errors.tfs")
    table = peer("tfs").read(tmp_path / "errors.tfs")
    assert table.NAME.tolist() == ["BQD_001", "M7___STOP_"]
    assert table.K2SL[0] == pytest.approx(2 * magnets[0].coefficients[1, 2] * LENGTH / RIGIDITY / R**2)


@pytest.mark.long
def test_xsuite(peer, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    xtrack, result = peer("xtrack"), result_of()
    peer("xobjects").settings.allow_kernel_compilation = True
    particles = xtrack.Particles(p0c=1e9, x=POINTS.real, y=POINTS.imag)
    xtrack.Multipole(**json.loads(bench.export(result, "xsuite", RIGIDITY, LENGTH).text)).track(particles)
    assert_kicks(particles.px, particles.py, result)


@pytest.mark.parametrize("kind", ["circular", "elliptic", "sector", "toroidal", "toroidal-elliptic"])
def test_pyat_in_every_basis(peer, kind):
    """A thin multipole holds the midplane field of a bend; off the midplane, only that of a straight magnet."""
    straight = kind in ("circular", "elliptic")
    result = result_of(Basis(kind, R, 0.0 if straight else 0.1, (0.05, 0.04)))
    points = POINTS if straight else POINTS.real + 0j
    element = peer("at").ThinMultipole(**json.loads(bench.export(result, "pyat", RIGIDITY, LENGTH).text))
    start = np.zeros((6, 7), order="F")
    start[0], start[2] = points.real, points.imag
    end = element.track(start)
    assert_kicks(end[1], end[3], result, points)


def test_an_integrated_result_is_not_multiplied_by_the_length():
    exported = bench.export(replace(result_of(), integrated=True), "xsuite", RIGIDITY, LENGTH)
    assert json.loads(exported.text)["knl"][1] == pytest.approx(1 / RIGIDITY / R)
    assert "--length is not used" in exported.warnings[0]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"status": "unidentifiable"}, {}, "status is unidentifiable"),
        ({}, {"length": None}, "--length: missing"),
        ({}, {"rigidity": 0}, "--rigidity"),
        ({}, {"rigidity": float("nan")}, "--rigidity"),
        ({}, {"to": "mad"}, "did you mean 'madx'"),
        ({}, {"name": "q; system"}, "--name"),
        ({}, {"to": "pyat", "nominal": 1.0}, "--nominal"),
    ],
)
def test_what_is_unsafe_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        bench.export(replace(result_of(), **changes), **{"to": "madx", "rigidity": 1.0, "length": 1.0} | options)


@pytest.mark.parametrize(
    "text", ["", "[1]", "{", '{"B": [1]}', '{"format_version": 9}', '{"B": 1, "A": 1, "main_order": 1}']
)
def test_a_file_that_is_no_result_is_refused(coilbench, tmp_path, text):
    (tmp_path / "result.json").write_text(text)
    outcome = coilbench("export", "result.json", "--to", "xsuite", "--rigidity", 1, "--length", 1)
    assert outcome.code == 2 and outcome.err.startswith("error: result.json: ")


def test_the_result_is_never_overwritten(coilbench, tmp_path):
    stored = json_line(fit_record(result_of()))
    (tmp_path / "result.json").write_text(stored)
    outcome = coilbench("export", "result.json", "--to", "madx", "--rigidity", 1, "--length", 1, "-o", "./result.json")
    assert outcome.code == 2
    assert (tmp_path / "result.json").read_text() == stored

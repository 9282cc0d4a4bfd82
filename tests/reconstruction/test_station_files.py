"""Reading stations and points, and finding where each station was taken."""

import numpy as np
import pytest
from measured_magnets import write_table

import bench
from bench.api.fit import plan_for
from bench.formats.scenarios.files import from_document
from bench.formats.signals.measurements import read_measurements
from bench.formats.signals.points import has_points, read_points
from bench.scenario.measured_stations import stations_of
from bench.studies.reconstruction.screening import holes, plausible

S = np.array([-0.1, 0.0, 0.1, 0.2])


def scenario(**tables):
    probe = {"length": 0.1, "coils": {"A": {"turns": 1, "inner_radius": 0, "outer_radius": 0.02}}}
    magnet = {"basis": "circular", "reference_radius": 0.02, "main_order": 1}
    document = {"magnet": magnet, "probe": probe | {"channels": {"A": "A"}}, "fit": {"orders": 3}}
    return from_document(document | tables, "case.toml")


def columns(s=S, fields=None):
    """Two turns at each station of a dipole whose field is 1 + s in T."""
    station, turn, step = np.indices((len(s), 2, 16)).reshape(3, -1)
    fields = 1 + np.asarray(s) if fields is None else np.asarray(fields)
    increments = 2e-3 * fields[station] * (np.cos(np.pi * step / 8) - np.cos(np.pi * (step + 1) / 8))
    noise = 1e-12 * np.random.default_rng(len(s)).normal(size=len(step))
    return {"s": np.asarray(s)[station], "turn": turn, "step": step, "A": increments + noise}


def stations(paths, **tables):
    case = scenario(**tables)
    found = [each for path in paths for each in read_measurements(path, case.settings, along=True)]
    for each in found:
        if isinstance(each, tuple):
            raise each.error
    return stations_of(case, plan_for(case), case.design_orbit, found).stations


def places_and_fields(found):
    return np.array(sorted((station.s, abs(station.main)) for station in found)).T


def test_rows_in_any_order_and_in_mm_give_the_same_stations(tmp_path):
    plain = columns()
    order = np.random.default_rng(0).permutation(len(plain["s"]))
    shuffled = {name: values[order] for name, values in plain.items()}
    shuffled["s (mm)"] = 1e3 * shuffled.pop("s") + 1e-3 * (-1) ** order
    np.savez(tmp_path / "c.npz", **plain)
    for path in (
        write_table(tmp_path / "a.csv", **plain),
        write_table(tmp_path / "b.csv", **shuffled),
        tmp_path / "c.npz",
    ):
        assert places_and_fields(stations([path])) == pytest.approx(np.array([S, 1 + S]), abs=2e-6)


def test_a_column_of_another_name_and_unit_is_mapped(tmp_path):
    table = columns()
    path = write_table(tmp_path / "a.csv", place=100 * table.pop("s"), **table)
    found = stations([path], input={"columns": {"s": "place"}, "units": {"s": "cm"}})
    assert places_and_fields(found)[0] == pytest.approx(S)


def test_a_table_of_harmonics_may_hold_stations(tmp_path):
    s, order = np.meshgrid(S, [1, 2, 3], indexing="ij")
    path = write_table(
        tmp_path / "a.csv", s=s.ravel(), n=order.ravel(), B=((1 + s) * (order == 1)).ravel(), A=0 * s.ravel()
    )
    assert places_and_fields(stations([path])) == pytest.approx(np.array([S, 1 + S]))


@pytest.mark.parametrize(
    ("names", "tables"),
    [
        (["coil100mm_-100mm", "coil100mm_0mm", "coil100mm_+100mm", "coil100mm_200mm"], {}),
        (["s=-0.1m", "s=0m", "s=0.1m", "s=0.2m"], {}),
        (["run8", "run9", "run10", "run11"], {"stations": {"at": S.tolist()}}),
    ],
)
def test_the_names_or_the_plan_place_a_file_for_each_station(tmp_path, names, tables):
    paths = []
    for name, s in zip(names, S, strict=True):
        table = columns([s])
        del table["s"]
        paths.append(write_table(tmp_path / f"{name}.csv", **table))
    assert places_and_fields(stations(paths[::-1], **tables)) == pytest.approx(np.array([S, 1 + S]))
    with pytest.raises(bench.InputError, match=r"stations: gives 3 places for 2 .* does not say where it was taken"):
        stations([paths[0].rename(tmp_path / "a.csv"), paths[1].rename(tmp_path / "b.csv")], stations={"count": 3})


def test_fit_points_to_reconstruct(tmp_path):
    with pytest.raises(
        bench.InputError, match="appears twice; stations with a column s are for `coilbench reconstruct`"
    ):
        bench.fit(write_table(tmp_path / "a.csv", **columns()), scenario())
    paths = [write_table(tmp_path / f"{s}.csv", **columns([s])) for s in S]
    for result in bench.fit_campaign(paths, scenario(stations={"count": 4})):
        assert "stations-apart" in [warning.code for warning in result.warnings]


def test_a_repeated_row_and_a_moving_probe_are_refused(tmp_path):
    table = {name: np.r_[values, values[40]] for name, values in columns().items()}
    with pytest.raises(bench.InputError, match="the station at s = 0 m: turn 0: step 8 appears twice"):
        stations([write_table(tmp_path / "a.csv", **table)])
    table["s"] = 1e-5 * np.arange(len(table["s"]))
    with pytest.raises(bench.InputError, match="column s must stay the same"):
        stations([write_table(tmp_path / "a.csv", **table)])


@pytest.mark.parametrize(
    ("s", "fields", "kept", "text"),
    [
        ([0, 0.1, 0.2, 0.1], [1, 1, 1, 1], [0, 0.1, 0.2], "s = 0.1 m doubles"),
        ([0, 0.1, 0.2, 0.1], [1, 1, 1, 0.5], [0, 0.2], "s = 0.1 m has the same s as"),
        ([0, 0.1, 0.2, 0.3], [1, -1, 1, -0.01], [0, 0.2, 0.3], "s = 0.1 m has the wrong sign"),
    ],
)
def test_a_doubled_station_and_a_wrong_sign_are_named(tmp_path, s, fields, kept, text):
    sound, warnings = plausible(stations([write_table(tmp_path / "a.csv", **columns(s, fields))]))
    assert [station.s for station in sound] == kept
    assert text in warnings[0] and {warning.code for warning in warnings} == {"station-left-out"}


@pytest.mark.parametrize(
    ("s", "planned", "expected"),
    [
        ([0, 1, 2, 3, 4, 5], [], []),
        ([0, 1, 2, 4, 5, 6, 7], [], [3]),
        ([0, 2, 3, 4, 5, 6, 7], [], [1]),
        ([0, 1, 2, 3, 4.2, 5, 6, 7, 8, 9], [], [4]),
        ([0, 0.5, 1, 1.5, 2, 4, 6, 8, 8.5, 9, 9.5, 10], [], []),
        ([0, 0.5, 1, 1.5, 2, 2.5, 3, 5, 7, 9, 9.5, 10, 10.5, 11, 11.5, 12], [], []),
        ([0, 1, 2, 3], [0, 1, 2, 3, 4], [4]),
    ],
)
def test_holes_in_a_row_are_found_and_a_finer_row_in_the_ends_has_none(tmp_path, s, planned, expected):
    found = stations([write_table(tmp_path / "a.csv", **columns(np.divide(s, 10)))])
    assert holes(found, list(np.divide(planned, 10))) == pytest.approx(np.divide(expected, 10))


def test_points_take_units_and_empty_cells(tmp_path):
    path = tmp_path / "hall.csv"
    path.write_text("# simulated\nx (mm);y (mm);z (mm);By (mT);Bz (G)\n1,5;2;3;100;\n\n4;5;6;;\n7;8;9;200;10\n")
    points = read_points(path)
    assert has_points(path) and not has_points(write_table(tmp_path / "a.csv", **columns()))
    assert points.lines.tolist() == [3, 6] and points.points[:, 0] == pytest.approx([1.5e-3, 2e-3, 3e-3])
    assert points.values == pytest.approx(np.array([[np.nan] * 2, [0.1, 0.2], [np.nan, 1e-3]]), nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n0,0,0\n", "go after --at"),
        ("x,y,s,By\n0,0,0,1\n", "must be Cartesian"),
        ("x,y,z,By\n0,0,,1\n", "line 2: column 'z': the value is missing"),
        ("x,y,z,By (V)\n0,0,0,1\n", "column 'By'"),
        ("x,y,z,B\n0,0,0,1e30\n", "line 2: column 'B': 1e.30 is not a possible value"),
    ],
)
def test_bad_points_are_refused(tmp_path, text, message):
    (tmp_path / "hall.csv").write_text(text)
    with pytest.raises(bench.InputError, match=f"hall.csv: .*{message}"):
        read_points(tmp_path / "hall.csv")

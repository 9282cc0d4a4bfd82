"""What a release stored still opens, and what it offered is still there. Files under tests/stored never change."""

import gzip
import inspect
import itertools
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import released
import typer

import bench
from bench.cli.app import app
from bench.formats.results.fit import fit_record, plain
from bench.report.key_reference import tables

STORED = Path(__file__).parents[1] / "stored"


def stored(pattern):
    return pytest.mark.parametrize(
        "path", sorted(STORED.glob(f"*/{pattern}")), ids=lambda p: f"{p.parent.name}/{p.stem}"
    )


def holds(new, old):
    """Whether `new` has every key and value of `old`."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and holds(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-14, abs=0) if isinstance(old, float) else old)


def key_paths(record, prefix=""):
    """Dotted paths of a record's keys, to the second level."""
    for key, value in record.items():
        yield prefix + key
        yield from key_paths(value, f"{key}.") if isinstance(value, dict) and not prefix else ()


def surface():
    """Every option, public name, argument and scenario key, each as one string."""
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"coilbench {name} {flag}" for option in command.params for flag in option.opts if "-" in flag)
    for name in set(bench.__all__) - {"InputError", "Scenario", "Uncertainty"}:
        for place, argument in enumerate(inspect.signature(getattr(bench, name)).parameters.values()):
            yield f"bench.{name}({'*' if argument.kind is argument.KEYWORD_ONLY else place}: {argument.name})"
    for path, table in tables():
        yield from (f"{path}.{key}".lstrip(".") for key in table.model_fields)


@stored("surface.txt")
def test_no_option_argument_or_scenario_key_is_gone(path):
    assert set(path.read_text().splitlines()) - set(surface()) == set()


@stored("*.toml")
def test_a_scenario_opens(path):
    assert holds(bench.load_scenario(path).document, tomllib.loads(path.read_text("utf-8")))


@stored("*.json")
def test_a_result_opens_whole_and_exports(path):
    record = json.loads(path.read_text())
    (result,) = bench.load_results(path)
    assert holds(plain(fit_record(result)), {key: record[key] for key in record.keys() - {"format_version"}})
    assert json.loads(bench.export(path, "xsuite", 10.0, 1.0).text)["knl"][record["main_order"] - 1] != 0


@stored("*.csv")
def test_a_measurement_gives_the_stored_result_under_the_same_keys(coilbench, path):
    then = json.loads(path.with_suffix(".json").read_text())
    now = coilbench("fit", path, "--scenario", path.with_suffix(".toml"), "--json").json
    assert set(key_paths(then)) <= set(key_paths(now))
    for key in ("B", "A", "dx", "dy", "roll"):
        # The first release averaged all channels. What that took off the variance is the variance of the difference.
        u_now, u_then = np.array(now[f"u_{key}"]), np.array(then[f"u_{key}"])
        reweighted = np.sqrt(np.maximum(u_now**2 - u_then**2, 0))
        assert np.all(np.abs(np.subtract(now[key], then[key])) <= np.hypot(0.1 * u_then, 3 * reweighted))
        assert np.all(reweighted <= 0.2 * u_then)


@stored("defaults.txt")
def test_no_default_allowed_value_or_unit_has_changed(path):
    assert set(path.read_text().splitlines()) - set(released.defaults()) == set()


@pytest.mark.long
@stored("attributes.txt")
def test_no_result_has_lost_an_attribute(path):
    assert set(path.read_text().splitlines()) - set(released.attributes()) == set()


def rounding_floor(place, old):
    """What rounding alone may change: 1e-9 units, which is 1e-13 of fields and lengths of order 1 in SI."""
    if place.endswith(".covariance"):
        spread = np.sqrt(old.diagonal())
        return 1e-6 * np.outer(spread, spread) + 1e-26
    if "correlation" in place:
        return 1e-6
    if ".G_" in place:
        return 1e-10  # of each harmonic: dividing by the K_n of a small coil enlarges the rounding of high orders
    if ".readings." in place or ".noise." in place:
        return 1e-12 * np.abs(old).max()
    return 1e-9 if re.search(r"_units|_errors|(before|after)\.errors", place) else 1e-13


def differences(new, old, place):
    """The places at which `new` lacks a key of `old`, or has another value. Warnings may be reworded."""
    if isinstance(old, dict):
        for key in old:
            yield from differences(new[key], old[key], f"{place}.{key}") if key in new else [f"{place}.{key}"]
    elif place.endswith(".warnings"):
        yield from [place] * (len(new) != len(old))
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for pair in zip(new, old, strict=True):
            yield from differences(*pair, place)
    elif any(isinstance(part, float) for part in np.ravel(np.array(old, object))):
        now, then = np.array(new, float), np.array(old, float)
        same = now.shape == then.shape and np.array_equal(np.isnan(now), np.isnan(then))
        if not same or (np.abs(now - then) > 1e-6 * np.abs(then) + rounding_floor(place, then)).any():
            yield place
    elif new != old:
        yield place


def test_the_comparison_finds_a_lost_key_and_a_small_change():
    old = {"B": [1.9, 2e-4], "dx": None, "status": "ok", "u_B": [1e-7, 1e-7]}
    new = {"B": [1.9, 2e-4 + 1e-9], "dx": 0.0, "status": "ok", "more": 1}
    assert list(differences(new, old, "fit")) == ["fit.B", "fit.dx", "fit.u_B"]


# The first release weighted channels by their noise alone, and widened every order for a misfit at one.
REWEIGHTED = (
    r"\.(fit|run)\.json\.([AB]|d[xy]|roll|u_.*|covariance|chi_squared|dof|coil_frame\.[AB]|aperture\.B[xy])"
    r"|\.export\.json\.k[ns]l|\.stations\.json\.u_[AB]|\.uncertainty\.json\.(linear|monte_carlo|budget)\..*"
)
# It also gave every trace of a printed spiral the length of the outermost.
SPIRALS = r"|\.simulate\.readings\..*|.*\.G_simulated|.*\.bucking_ratios\..*|.*\.design\..*"


@pytest.mark.long
@stored("outputs/*.json.gz")
def test_every_command_gives_the_released_output_for_a_shipped_scenario(path):
    name = path.name.removesuffix(".json.gz")
    then, now = json.loads(gzip.decompress(path.read_bytes())), released.outputs(name)
    corrected = REWEIGHTED + SPIRALS * (name == "sis100-design")
    assert set(key_paths(then)) <= set(key_paths(now))
    assert [place for place in differences(now, then, "") if not re.fullmatch(corrected, place)] == []

    # A corrected result lies within what the change of its uncertainty allows, and that is hardly ever larger.
    (old,), (new,) = then["fit"]["json"], now["fit"]["json"]
    for key in ("B", "A", "dx", "dy", "roll"):
        u_now, u_then = np.array(new[f"u_{key}"]), np.array(old[f"u_{key}"])
        allowed = np.hypot(0.1 * u_then, 3 * np.sqrt(np.abs(u_now**2 - u_then**2)))
        assert np.all(np.abs(np.subtract(new[key], old[key])) <= allowed) and np.all(u_now <= 1.02 * u_then)
    for old, new in zip(then["uncertainty"]["json"] or [], now["uncertainty"]["json"] or [], strict=True):
        for method, key in itertools.product(("linear", "monte_carlo"), ("u_B", "u_A")):
            assert np.all(np.array(new[method][key]) <= 1.02 * np.array(old[method][key]))
            assert np.all(np.array(new[method][key]) >= 0.5 * np.array(old[method][key]))

"""What each arrangement can separate, against the rules that one works out by hand."""

import numpy as np
import pytest

from bench.formats.scenarios.files import from_document
from bench.scenario.reversals import reversal_plan
from bench.studies.reversals.symmetry import IdealBench, Separation

ORDER = np.arange(1, 13)
EVERY = np.ones((2, len(ORDER)), bool)
FALSE = ("false_harmonics", "false_in_quadrature")


def plan_of(*positions):
    return reversal_plan(from_document({"positions": {f"p{k}": keys for k, keys in enumerate(positions)}}, "s"))


def separation(main, positions, unknowns, skew=False):
    bench = IdealBench(plan_of(*positions).arrangements, (main == ORDER) * (1j if skew else 1 + 0j))
    return Separation(bench, dict.fromkeys(("coefficients", *unknowns), EVERY), {})


def free_of(found, others, terms=("coefficients",)):
    return ~np.any([found.contains(terms, other) for other in others], axis=0).reshape(2, -1)


@pytest.mark.parametrize("key", ["magnet_turn", "roll"])
@pytest.mark.parametrize("main", [1, 2, 3])
def test_a_half_turn_separates_the_orders_an_odd_number_from_the_main_one(main, key):
    found = separation(main, [{"current": 1}, {"current": 1, key: "180 deg"}], FALSE)
    assert (free_of(found, FALSE) == ((ORDER - main) % 2 == 1)).all()


def test_quarter_turns_of_a_quadrupole_leave_its_allowed_orders():
    found = separation(2, [{"magnet_turn": f"{angle} deg"} for angle in (0, 90, 180, 270)], FALSE)
    assert ORDER[~free_of(found, FALSE).all(axis=0)].tolist() == [2, 6, 10]


def test_side_bands_follow_the_main_flux_in_either_sense():
    """An encoder's error of order k gives order m + k, which turns with the main field, and k - m, against it."""
    found = separation(1, [{"magnet_turn": f"{angle} deg"} for angle in (0, 90, 180, 270)], FALSE)
    assert ORDER[free_of(found, FALSE).all(axis=0)].tolist() == [2, 4, 6, 8, 10, 12]


@pytest.mark.parametrize("key", ["magnet_reversed", "probe_reversed"])
@pytest.mark.parametrize("main,skew", [(1, False), (2, False), (2, True), (3, False)])
def test_end_for_end_separates_what_changes_sign_against_the_main_field(main, skew, key):
    signs = np.array([[1], [-1]]) * (-1) ** (ORDER - 1)
    found = separation(main, [{}, {key: True}], FALSE, skew)
    assert (free_of(found, FALSE) == (signs != signs[int(skew), main - 1])).all()


def test_a_turn_of_half_a_degree_separates_nothing():
    assert not free_of(separation(2, [{}, {"magnet_turn": "0.5 deg"}], FALSE), FALSE).any()


def test_opposite_currents_take_out_remanent_and_stray_fields_but_do_not_tell_them_apart():
    others = "remanent", "stray"
    found = separation(2, [{"current": 10}, {"current": -10}], (*others, *FALSE))
    assert free_of(found, others).all() and free_of(found, others, others).all()
    assert not free_of(found, others, ("remanent",)).any()
    assert not free_of(found, FALSE).any()


def test_a_background_run_tells_them_apart():
    others = "remanent", "stray"
    found = separation(2, [{"current": 10}, {"current": -10}, {"background": True}], others)
    assert all(free_of(found, others, (name,)).all() for name in ("coefficients", *others))


@pytest.mark.parametrize(
    "second,sought",
    [
        ({"magnet_turn": "90 deg", "current": 5}, ("false_harmonics",)),
        ({"current": 0}, ("remanent", "stray")),
        ({"background": True}, ("stray",)),
        ({"probe_reversed": True, "current": -5}, ("false_harmonics", "remanent", "stray")),
        ({"current": 4.99}, ()),
    ],
)
def test_the_arrangements_say_what_is_sought(second, sought):
    assert plan_of({"current": 5}, second).sought == sought


def test_only_a_change_of_current_keeps_the_mounting():
    half = {"magnet_turn": "180 deg"}
    plan = plan_of({"current": 5}, {"current": -5}, half | {"current": -5}, half | {"current": 5}, {"current": 5})
    assert plan.mounting.argmax(axis=1).tolist() == [0, 0, 1, 1, 2]

"""Plots of many marks in Chromium: names under the cursor, zooming, and clicks. All signals are simulated."""

import io
import re

import numpy as np
import pytest
import simulated_lab as lab
from PIL import Image

import bench
from bench.report.blocks import Answer, Plot
from bench.report.page import html_page
from bench.report.plots.points import name_points
from bench.report.plots.style import ORANGE, panels

ODD = "</script><img src=x onerror=document.title=1><!--$x^$&amp;名"


def marks_of(tab, colour=ORANGE):
    """Where the first plot has that colour on the screen. The picture says so, and not the data beside it."""
    frame = tab.locator(".zoom").first
    tab.mouse.move(0, 0)
    pixels = np.asarray(Image.open(io.BytesIO(frame.screenshot())).convert("RGB"), int)
    rows, columns = np.nonzero(np.abs(pixels - list(bytes.fromhex(colour[1:]))).sum(axis=-1) < 30)
    corner = frame.bounding_box()
    return np.column_stack([columns + corner["x"], rows + corner["y"]]) + 0.5


def named_at(tab, place):
    tab.mouse.move(*place)
    tip = tab.locator(".tip").first
    return tip.inner_text().splitlines() if tip.is_visible() else None


def drag(tab, start, end):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(*end, steps=2)
    tab.mouse.up()


def test_zooming_parts_marks_that_overlap_and_each_is_named_as_text(browser, tmp_path):
    figure, (_, axes) = panels(1, 2)
    x = np.linspace(0, 1000, 5000)
    (crowd,) = axes.plot(x, np.where(x > 900, np.nan, 1.9 + 1e-4 * np.cos(x)), ".")
    name_points(crowd, [f"turn {number}" for number in range(len(x))])
    name_points(axes.scatter([500, 502], [1.9005, 1.9005], color=ORANGE), [ODD, "its neighbour"])
    axes.axhspan(1.8999, 1.9001, alpha=0.1)
    for each in figure.axes:
        each.set(xlabel="time / s", ylabel="field / T", ylim=(1.8998, 1.9008))
    (tmp_path / "page.html").write_text(html_page("Title", [Answer("It zooms.", Plot(figure, "Marks."))]), "utf-8")
    seen = browser(tmp_path / "page.html")
    tab = seen["tab"]

    blot = marks_of(tab)
    middle = blot.mean(axis=0)
    assert np.ptp(blot[:, 0]) < 12
    assert named_at(tab, middle - [3, 0]) == [ODD, "time / s: 500", "field / T: 1.9005"]
    assert named_at(tab, middle + np.array([0, 40])) is None

    drag(tab, middle - 8, middle + 8)
    parted = marks_of(tab)
    left, right = parted[parted[:, 0].argmin()], parted[parted[:, 0].argmax()]
    assert right[0] - left[0] > 25
    assert named_at(tab, right)[:2] == ["its neighbour", "time / s: 502"] and named_at(tab, left)[0] == ODD
    assert tab.title() == "Title" and tab.locator("img").count() == seen["images"] == 1

    tab.get_by_role("button", name="Show all").click()
    np.testing.assert_array_equal(marks_of(tab), blot)
    drag(tab, middle - [30, 0], middle + np.array([30, 0]))
    tab.set_viewport_size({"width": 700, "height": 600})
    tab.wait_for_function("document.querySelector('canvas').width < 700")
    assert named_at(tab, marks_of(tab).min(axis=0) + 3)[0] == ODD
    tab.keyboard.press("Escape")
    assert tab.locator("canvas").is_hidden()


def test_a_magnet_of_a_series_or_a_campaign_is_named_and_leads_to_its_files(browser, tmp_path):
    names = [f"<b>x&amp;$-{number}" for number in range(4)]
    odd = names[2]
    for number, name in enumerate(names):
        field = lab.harmonics(0.05 * (1 + 1e-4 * number), b3=9.0 if name == odd else 1.0)
        (tmp_path / f"{number}.dat").write_text(lab.lnls_text(field, name=name, seed=number))
    (tmp_path / "limits.toml").write_text("[limits.harmonics]\nb3 = [-3, 3]\n")
    files = sorted(tmp_path.glob("*.dat"))

    bench.fit_campaign(files, tmp_path / "limits.toml", report=tmp_path / "campaign.html")
    seen = browser(tmp_path / "campaign.html")
    assert seen["answer"].endswith("Of 4 magnets judged against the limits, 3 pass and 1 fails.")
    orange = marks_of(seen["tab"])
    name, _, strength = named_at(seen["tab"], orange[orange[:, 1].argmax()])
    assert name == f"{odd}: 2.dat" and float(strength.split()[-1]) == pytest.approx(0.5001, abs=1e-5)

    bench.series(files, tmp_path / "limits.toml", report=tmp_path / "series.html")
    tab = browser(tmp_path / "series.html")["tab"]
    place = marks_of(tab)[0]
    assert named_at(tab, place)[0] == odd and tab.locator("b").count() == 0
    tab.mouse.click(*place)
    assert tab.locator(":target").inner_text() == odd and "2.dat" in tab.locator("details[open]").inner_text()


def test_a_turn_of_a_ramp_is_named(browser, tmp_path, reference):
    case = reference.parent / "faults" / "probes" / "ramp-eddy"
    few_orders = bench.load_scenario(case / "scenario.toml", {"fit.orders": 2})
    ramp = bench.ramp(case / "signal.csv", few_orders, report=tmp_path / "ramp.html")
    seen = browser(tmp_path / "ramp.html")
    assert seen["zooms"] == seen["images"] and ramp.warnings[0] in seen["warnings"]
    blue = marks_of(seen["tab"], "#0072b2")
    name, time, field = named_at(seen["tab"], blue[blue[:, 0].argmin()])
    assert (name, time) == (f"turn {ramp.turns.number[0]}", "time / s: 0.5")
    assert float(re.sub(r".*: ", "", field)) == pytest.approx(ramp.main[0], rel=1e-6)

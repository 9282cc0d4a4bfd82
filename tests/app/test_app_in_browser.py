"""Each view through a whole job in Chromium. Its numbers must be those of the command that it shows.

All share one server and one page, so each test also finds the app working after whatever went before.
"""

import json
import os
import re
import shlex
import shutil
import tomllib
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest
import simulated_lab as lab
from driven_app import CHROMIUM, View, chromium_page, running_app

pytestmark = pytest.mark.long
SMALL_BOARD = """
[design]
goal = "board"
targets = { b3 = 1.0 }
constraints.layers = 2
board.layout = "two-coil"
"""
ODD_NAME = "<img src=x onerror=document.title=1> & 'co' $x$"


@pytest.fixture(scope="module")
def shared_page():
    for missing, what in ((CHROMIUM is None, "Chromium"), (not find_spec("playwright"), "Playwright")):
        if missing:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")
    with running_app() as address, chromium_page() as page:
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(f"{address}#explore")
        yield page, faults


@pytest.fixture
def page(shared_page):
    """It must fetch from the app alone, raise no error, and run no name as code."""
    page, faults = shared_page
    yield page
    seen = faults.copy()
    faults.clear()
    assert seen == [] and page.title() == "coilbench" and page.locator("img").count() == 0


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def assert_same(shown, printed, place=""):
    """Two processes may round differently, but by nothing that any figure shows."""
    if isinstance(printed, dict):
        assert shown.keys() == printed.keys(), place
        for key in printed:
            assert_same(shown[key], printed[key], f"{place}.{key}")
    elif isinstance(printed, list) and any(isinstance(each, dict | list | str) for each in printed):
        for own, other in zip(shown, printed, strict=True):
            assert_same(own, other, place)
    elif isinstance(printed, float | list):
        own, other = np.array(shown, float), np.array(printed, float)
        np.testing.assert_allclose(own, other, 1e-9, 1e-12 * np.nan_to_num(abs(other)).max(initial=0), err_msg=place)
    else:
        assert shown == printed, place


def repeated(view, coilbench, folder, result="result.json", command=0):
    """Save what the page offers, run its command there, and give the records on which the two agree."""
    for name in view.results.locator(".downloads a").all_inner_texts():
        if name.endswith(".toml"):
            view.save(name, folder)
        elif name == "simulated-example.zip":
            with zipfile.ZipFile(view.save(name, folder)) as archive:
                archive.extractall(folder)
    program, *arguments = shlex.split(view.commands[command].removesuffix(" --report report.html"))
    printed = records(coilbench(*arguments, "--json").out)
    assert program == "coilbench" and printed
    assert_same(records(view.save(result, folder / ".saved").read_text("utf-8")), printed)
    return printed


def in_units(record, key="B"):
    return 1e4 * np.array(record[key]) / record["B"][record["main_order"] - 1]


def column_on_page(view, caption, column):
    table = view.report.locator("table", has_text=caption).first
    return [float(text) for text in table.locator(f"td:nth-child({column})").all_text_contents()]


def test_analyse_opens_with_an_example(page, coilbench, tmp_path):
    page.reload()
    view = View.opened(page, "analyse")
    assert (view.settle(), view.status) == ("", "ok")
    (result,) = repeated(view, coilbench, tmp_path)
    assert in_units(result)[[2, 5]] == pytest.approx([1.5, -3.0], abs=0.01)
    assert column_on_page(view, "Harmonics, in units", 2) == pytest.approx(in_units(result), abs=1e-4)
    view.report.get_by_role("heading", name="Signal and residual").wait_for()

    view.press("a series")
    assert view.settle() == ""
    (series,) = repeated(view, coilbench, tmp_path)
    assert [outlier["source"] for outlier in series["outliers"]] == ["simulated-series/Q-07.csv"]


def test_a_real_lnls_file_needs_no_form_and_its_warning_leads_to_the_mend(page, coilbench, data, tmp_path):
    path = shutil.copy(data / "lnls-series/wrong-main-order/S15-145_Q_BOA_150.0A_180703_145513.dat", tmp_path)
    view = View.opened(page, "analyse")
    assert view.choose(tmp_path / path) == ""
    assert "an LNLS rotating-coil file" in view.root.locator(".inspection").text_content()
    (result,) = repeated(view, coilbench, tmp_path)
    assert result["warning_codes"] == ["other-order-dominates"] and result["B"][2] == pytest.approx(-0.04766, rel=1e-3)
    assert column_on_page(view, "Harmonics, in units", 2) == pytest.approx(in_units(result), abs=1e-4)

    view.report.locator(".warning").get_by_role("button", name="Main order").click()
    page.keyboard.type("3\n")
    assert view.settle() == ""
    (mended,) = repeated(view, coilbench, tmp_path)
    assert mended["warnings"] == [] and mended["B"] == pytest.approx(result["B"], rel=1e-6, abs=1e-12)


def test_a_users_own_table_is_completed_in_the_form(page, coilbench, tmp_path):
    truth = lab.harmonics(0.5, b3=4.0, a4=-1.5)
    signals = {"V1": lab.ABSOLUTE, ODD_NAME: lab.COMPENSATED, "spare": lab.ABSOLUTE}
    columns = {name: 1e6 * lab.increments(truth, coil, noise=1e-10, steps=64) for name, coil in signals.items()}
    path = tmp_path / f"{ODD_NAME}.txt"
    path.write_text(lab.csv_text("\t", **columns), "utf-8")
    view = View.opened(page, "analyse")
    assert "Fill in the marked fields" in view.choose(path)
    assert ODD_NAME in view.results.inner_text() and "V s is assumed" in view.results.inner_text()
    assert "Fill in the marked fields" in view.run()
    assert page.locator(":focus").get_attribute("name") == "magnet.main_order"

    view.type({"magnet.main_order": "2", "magnet.reference_radius": "12", "probe.length": "1 m"})
    for name, inner in (("A", 6), ("B", 0), ("C", -6)):
        if name != "A":
            view.press("Add a coil")
        sizes = {"turns": 10, "inner_radius": inner, "outer_radius": inner + 6}
        view.type({f"probe.coils.{name}.{key}": str(size) for key, size in sizes.items()})
    view.type({"probe.channels.V1": "D"})
    assert "probe.channels.V1: there is no coil 'D'" in view.run()
    view.press("Channels: V1")
    assert page.locator(":focus").get_attribute("name") == "probe.channels.V1"
    view.type({"probe.channels.V1": "A", f"probe.channels.{ODD_NAME}": "A - 2 * B + C"})
    assert (view.run(), view.status) == ("", "unidentifiable")
    assert view.root.locator(".form .drawing circle").count() == 6

    view.report.locator(".warning").get_by_role("button", name="Its unit").first.click()
    page.keyboard.type("uV s")
    page.keyboard.press("Tab")
    assert "The settings have changed" in view.settle()
    assert (view.run(), view.status) == ("", "ok")
    (result,) = repeated(view, coilbench, tmp_path)
    assert result["B"][1] == pytest.approx(0.5, rel=1e-6)
    assert (in_units(result)[2], in_units(result, "A")[3]) == pytest.approx((4.0, -1.5), abs=0.01)
    assert column_on_page(view, "Harmonics, in units", 2) == pytest.approx(in_units(result), abs=1e-4)
    assert ODD_NAME in view.report.locator("body").inner_text()

    view.field("probe.length").fill("2 m")
    drop(view, "other.toml", lab.PROBE.replace('"1 m"', '"0.7 m"'))
    view.results.locator(".error").wait_for()
    assert view.field("probe.length").input_value() == "700", "the form shows the scenario that is used"


def drop(view, name, text):
    make = "([name, text]) => { const own = new DataTransfer(); own.items.add(new File([text], name)); return own }"
    view.root.dispatch_event("drop", {"dataTransfer": view.page.evaluate_handle(make, [name, text])})
    return view.settle()


def drop_from_disk(view, path):
    """As a file manager does, onto the middle of the results. Only this gives a page the entries of a folder."""
    chromium = view.page.context.new_cdp_session(view.page)
    dragged = {"x": 800, "y": 400, "data": {"items": [], "files": [str(path)], "dragOperationsMask": 1}}
    for step in ("dragEnter", "dragOver", "drop"):
        chromium.send("Input.dispatchDragEvent", {"type": step, **dragged})
    view.root.get_by_label("Show").filter(has_text=f"{path.name}/").wait_for()
    return view.settle()


def test_a_bad_file_gives_the_commands_message_and_the_app_goes_on(page, coilbench, tmp_path):
    view = View.opened(page, "analyse")
    sound = lab.lnls_text(lab.harmonics(b3=2.0), noise=1e-7)
    for name, text in (("cut.dat", sound[: len(sound) // 9]), (f"{ODD_NAME}.bin", "\0\1\2" * 99), ("empty.csv", "")):
        (tmp_path / name).write_text(text, "utf-8")
        assert f"error: {drop(view, name, text).strip()}\n" == coilbench("inspect", name).err
        assert not view.results.locator(".outcome").is_visible()
    assert (drop(view, "sound.dat", sound), view.status) == ("", "ok")


def test_a_folder_opens_as_a_series_and_each_of_its_files_by_itself(page, coilbench, data, tmp_path):
    folder = shutil.copytree(data / "lnls-series/low-point", tmp_path / "magnets")
    (folder / "notes.txt").write_text("measured on Monday\n")
    view = View.opened(page, "analyse")
    assert view.choose(folder) == ""
    chosen = view.root.get_by_label("Show").inner_text()
    assert view.choose(min(folder.glob("*.dat"))) == ""
    view.report.locator("h1").wait_for()
    assert drop_from_disk(view, folder) == ""
    assert view.root.get_by_label("Show").inner_text() == chosen
    assert view.commands == ["coilbench series magnets --report report.html"]
    (series,) = repeated(view, coilbench, tmp_path)
    (outlier,) = series["outliers"]
    assert "090.0A" in outlier["source"]
    view.report.locator("#warnings table a").first.click()
    from playwright.sync_api import expect

    expect(view.report.locator(":target")).to_be_in_viewport(timeout=60_000)
    view.root.get_by_label("Show").select_option(outlier["source"])
    assert view.settle() == ""
    assert repeated(view, coilbench, tmp_path)[0]["source"] == outlier["source"]


def marks(view, chart):
    """The numbers that its marks show under the pointer, by name."""
    names = view.results.get_by_role("img", name=chart).locator("title").all_text_contents()
    return {name: float(size) for name, size in (re.fullmatch(r"(.*): (\S+) units", each).groups() for each in names)}


def test_explore_follows_its_sliders(page, coilbench, tmp_path):
    view = View.opened(page, "explore")
    assert (view.settle(), view.status) == ("", "ok")
    before = marks(view, "straight analysis")["normal, order 2"]
    view.root.get_by_role("slider", name="Length / mm").press("ArrowRight")
    assert view.settle() == "" and view.field("probe.length").input_value() == "410"
    assert marks(view, "straight analysis")["normal, order 2"] > before

    view.type({"probe.length": "9000"})
    assert "probe.length: " in view.settle()
    view.type({"probe.length": "420", "magnet.bend_radius": "4", "probe.offset.0": "1", "probe.coils": "30"})
    view.type({"imperfections.offset.sigma": "300", "magnet.bore_radius": "35"})
    assert view.settle() == "" and "reaches 1.5 mm into the wall" in view.results.inner_text()

    (budget,) = repeated(view, coilbench, tmp_path, "budget.json")
    assert 'length = "420 mm"' in (tmp_path / "explore.toml").read_text("utf-8")
    shown = marks(view, "budget")
    for curve, figures in (("total", budget["linear"]), ("offset", budget["budget"]["offset"])):
        assert shown[f"{curve}, order 4"] == pytest.approx(
            max(figures["u_b_units"][3], figures["u_a_units"][3]), rel=5e-3
        )
    (straight,) = repeated(view, coilbench, tmp_path, "straight.json", command=1)
    error = abs(straight["linear"]["bias_b_units"][1])
    assert marks(view, "straight analysis")["normal, order 2"] == pytest.approx(error, rel=5e-3)
    assert f"off by {error:.3g} units in b2" in view.results.inner_text()
    (validation,) = repeated(view, coilbench, tmp_path, "g-matrix.json", command=2)
    assert marks(view, "G of coil")["B2 read as B1"] == pytest.approx(1e4 * validation["G_simulated"][1][0], rel=1e-3)
    assert coilbench(*shlex.split(view.commands[3])[1:]).code == 0


def test_the_boards_design_shows_its_progress_can_be_cancelled_and_offers_the_board(page, tmp_path):
    view, board = View.opened(page, "explore"), View(page, "#explore dialog")
    view.root.get_by_label("Start from").select_option("curved-dipole")
    text = view.root.locator("textarea")
    view.root.get_by_text("The scenario as text").click()
    text.fill(text.input_value().replace("bore_radius", "# bore_radius") + SMALL_BOARD)
    view.press("Design a printed probe")
    board.results.locator(".error").wait_for()
    board.press("Bore radius")
    view.type({"magnet.bore_radius": "32"})
    view.press("Design a printed probe")
    board.results.locator("progress[value]").wait_for()
    board.press("Cancel")
    assert board.settle() == "Cancelled." and not board.results.locator(".outcome").is_visible()

    board.press("Back to the sliders")
    view.press("Design a printed probe")
    board.results.locator(".progress").wait_for()
    board.press("Back to the sliders")
    view.type({"probe.length": "300"})
    assert view.settle() == ""
    view.press("Design a printed probe")
    assert (board.settle(), board.status) == ("", "ok")
    assert board.commands == ["coilbench design board.toml --out board"]
    asked = tomllib.loads(board.save("board.toml", tmp_path).read_text("utf-8"))
    assert asked == {"magnet": asked["magnet"] | {"bore_radius": "32 mm"}} | tomllib.loads(SMALL_BOARD)
    (design,) = records(board.save("result.json", tmp_path).read_text("utf-8"))
    assert f"two-coil layout, {1e3 * design['length']:g} mm long" in board.report.locator("body").inner_text()
    assert board.save("probe.kicad_pcb", tmp_path).read_text("utf-8").startswith("(kicad_pcb")
    assert zipfile.is_zipfile(board.save("gerber.zip", tmp_path))
    board.press("Back to the sliders")


def test_along_the_magnet_from_its_example_to_a_users_stations(page, coilbench, tmp_path):
    view = View.opened(page, "along")
    assert (view.settle(), view.status) == ("", "ok")
    assert view.results.get_by_role("img", name="stations on the orbit").locator("circle").count() == 11
    (example,) = records(view.save("result.json", tmp_path).read_text("utf-8"))
    assert example["warnings"] == []
    assert column_on_page(view, "Integrals by", 2) == pytest.approx(in_units(example), abs=1e-3)
    assert column_on_page(view, "Integrals by", 5) == pytest.approx(in_units(example), abs=0.1), "not of its design"

    with zipfile.ZipFile(view.save("simulated-example.zip", tmp_path)) as archive:
        (tmp_path / "mine.csv").write_bytes(archive.read("simulated-stations.csv"))

    assert "bad.csv: " in drop(view, "bad.csv", "s,turn,step\n")

    assert "Fill in the marked fields" in view.choose(tmp_path / "mine.csv")
    view.type({"magnet.main_order": "1", "magnet.reference_radius": "25", "magnet.bend_radius": "1.5"})
    view.type({"probe.length": "80", "probe.coils.A.turns": "64", "probe.coils.A.inner_radius": "10"})
    view.type({"probe.coils.A.outer_radius": "24", "probe.channels.absolute": "A", "fit.orders": "4"})
    view.type({"magnet.bore_radius": "46"})
    assert view.run() == ""
    (own,) = repeated(view, coilbench, tmp_path)
    assert abs(own["B"][0] - example["B"][0]) < 3 * own["u_B"][0]
    assert "fringe-not-covered" in own["warning_codes"], "only the design model tells of the field beyond the stations"

"""The order of a page, whatever the order of its blocks, and the margins of its plots."""

from itertools import permutations

import pytest

from bench.report.blocks import Answer, Fold, Heading, PageOnly, Plot, Text, TextTable, Warnings
from bench.report.page import html_page
from bench.report.plots.style import panels, png
from bench.report.terminal import plain_text


def plot(caption):
    figure, (axes,) = panels(height=1.5)
    axes.set(xlabel="x / mm", ylabel="y / mm")
    return Plot(figure, caption)


def in_order(page, *words):
    places = [page.index(word) for word in words]
    return places == sorted(places)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_page_gives_its_answer_then_its_warnings_then_the_detail(order):
    hidden = Warnings(["Careful <b>"], [TextTable("Of many files", ["file"], [["a.dat"]])])
    blocks = [PageOnly([Answer("It is <i>3.")]), Fold("Folded", [hidden]), Text("Small print")]
    page = html_page("Title", [blocks[index] for index in order])
    assert in_order(page, "<h1>", "It is &lt;i&gt;3.", "Careful &lt;b&gt;", "Of many files", "In detail", "Small print")
    assert in_order(page, "Of many files", "Folded")


def test_of_several_answers_only_the_first_figure_opens_the_page():
    blocks = [Heading("Part one"), Answer("First.", plot("Plot one")), Answer("Second.", plot("Plot two"))]
    page = html_page("Title", [*blocks, Warnings(["Careful"])])
    assert in_order(page, "First.", "Second.", "Plot one", "Careful", "Part one", "Plot two")
    assert plain_text(blocks) == ""


@pytest.mark.parametrize("size", [1.3e-4, 1.1e-3, 9e5])
def test_set_margins_hold_the_longest_numbers(size):
    figure, grid = panels(1, 2, fixed=True)
    for axes in grid:
        axes.set(xlabel="angle / deg", ylabel="harmonic / units", ylim=(-size, size / 2))
    png(figure)
    left, right = (axes.get_tightbbox() for axes in grid)
    assert left.x0 >= 0 and left.x1 <= right.x0 and right.x1 <= figure.bbox.x1 and left.y0 >= 0

"""A logarithmic axis can be read, however short its range."""

import pytest
from matplotlib.figure import Figure

from bench.report.plots.style import decades


@pytest.mark.parametrize("low", [0.07, 1.1, 2.1, 510])
@pytest.mark.parametrize("ratio", [1.05, 2, 4, 7, 1e4])
def test_a_logarithmic_axis_shows_at_least_two_numbers(low, ratio):
    axes = Figure().subplots()
    axes.plot([low, low * ratio])
    decades(axes, "y")
    bottom, top = axes.get_ylim()
    assert 2 <= sum(bottom <= tick <= top for tick in axes.get_yticks()) <= 10

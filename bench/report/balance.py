"""The report of the balanced length."""

from bench.report.blocks import Blocks, TextTable, in_mm
from bench.studies.balance import Balance


def balance_blocks(balance: Balance) -> Blocks:
    title = f"The length at which the bend feeds down as much as an offset d = {balance.offset_tolerance * 1e3:g} mm"
    rows = [
        ["a search through the simulation", in_mm(balance.length)],
        ["corrected rule, sqrt(24 d R_c)", in_mm(balance.analytic_length)],
        ["published rule, sqrt(12 d R_c)", in_mm(balance.published_length)],
    ]
    yield TextTable(title, ["by", "full length / mm"], rows)

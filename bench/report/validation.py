"""The report of the simulated G matrix beside the analytic one."""

from bench.report.blocks import Blocks, Text, TextTable, number, numbers, order_column
from bench.studies.validation import Validation

_INVERSES = {
    "none": "no G: straight and centred",
    "published": "G as published",
    "first_order": "corrected G, first-order inverse",
    "corrected": "corrected G, full inverse",
}


def validation_blocks(validation: Validation) -> Blocks:
    yield from validation_tables(validation)
    yield first_order_verdict(validation)


def first_order_verdict(validation: Validation) -> Text:
    """Where first order stops being enough."""
    if validation.analytic is None:
        return Text(f"The formula for G holds for radial coils only; coil {validation.coil} is not one.")
    orders = len(validation.simulated) // 2
    enough = validation.first_order_orders
    worst = validation.difference_by_order(validation.analytic).max()
    text = f"Simulated and analytic G differ by up to {worst:.2g} at eps = {validation.basis.eps:.3g}. First order "
    if enough == orders:
        text += f"is right to 1e-5 (0.1 unit) at all {orders} orders"
    elif enough:
        text += f"is right to 1e-5 (0.1 unit) up to order {enough}, and not enough above"
    else:
        text += "is not enough for 1e-5 (0.1 unit), even for the dipole"
    if bend_radius := validation.first_order_bend_radius:
        rounded = float(f"{bend_radius:.2g}")
        text += f"; to hold at all orders it needs a bend radius above about {rounded:g} m"
    return Text(text + ".")


def validation_tables(validation: Validation) -> Blocks:
    yield _feed_down_table(validation)
    if validation.classical_errors:
        rows = [[_INVERSES[name], number(error, ".2g")] for name, error in validation.classical_errors.items()]
        yield TextTable("The classical analysis K^-1 G^-1 on this magnet", ["with", "largest error / units"], rows)


def _feed_down_table(validation: Validation) -> TextTable:
    orders = len(validation.simulated) // 2
    candidates = {"corrected": validation.analytic, "published": validation.published}
    formulas = {name: matrix for name, matrix in candidates.items() if matrix is not None}
    columns = {"n": order_column(orders)}
    for name, matrix in ({"simulated": validation.simulated} | formulas).items():
        feed_down = matrix[:orders, :orders].diagonal(-1)
        columns[name] = ["-", *numbers(feed_down * 1e4, ".3f")]
    for name, matrix in formulas.items():
        columns[f"|sim - {name}|"] = numbers(validation.difference_by_order(matrix), ".1e")
    what = "units of B_n read as B_(n-1), and the largest difference in the rows of order n"
    return TextTable.of_columns(f"G of coil {validation.coil}: {what}", columns)

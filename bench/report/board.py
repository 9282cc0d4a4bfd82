"""The report of a board's design."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.notices import listed
from bench.report.blocks import (
    Answer,
    Blocks,
    Heading,
    PageOnly,
    Plot,
    TerminalOnly,
    Text,
    TextTable,
    Warnings,
    as_toml,
    in_mm,
    number,
    numbers,
)
from bench.report.design import constraints_table, sensitivity_table
from bench.report.page import html_page
from bench.report.wording import counted, no_result, roughly, rounded_up
from bench.scenario.board.result import BoardDesign
from bench.studies.board.board import Board
from bench.studies.board.design import Recommendation
from bench.studies.board.search import Compared
from bench.studies.board.wiring import wiring_of
from bench.studies.design.targets import FIELD

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTE = (
    "Errors are bias and standard uncertainty together, in units of 1e-4 of the main field, for an endless magnet "
    "and the assumptions below. They come from simulation: no board of coilbench's has been built."
)
_LINE = 110
_FLAT = 1.05
_MOST_SOURCES = 3


def board_page(design: BoardDesign, drawing: "Figure") -> str:
    from bench.report.plots import board as plots

    caption = "The expected error of the main field and of each harmonic. No board can pass the floor."
    blocks = [
        Answer(" ".join(_recommendation(design)), Plot(plots.errors_by_harmonic(design), caption), _NOTE),
        Warnings(design.warnings),
        *board_blocks(design, drawing),
    ]
    return html_page(f"A printed probe for {design.name}", blocks)


def board_blocks(design: BoardDesign, drawing: "Figure | None" = None) -> Blocks:
    found = design.found
    yield TerminalOnly([_wrapped(*_recommendation(design), _NOTE)])
    yield Heading("Expected errors")
    yield PageOnly([Text(design.scenario.settings.description)] if design.scenario.settings.description else [])
    yield _errors_table(design)
    yield Heading("Length, and what limits the error")
    yield TerminalOnly([_wrapped(_length_sentence(found), _limits_sentence(found))])
    yield PageOnly(_trade(found))
    yield Heading("The board")
    if drawing:
        yield Plot(drawing, "The dimensioned drawing, which is also in drawing.svg.")
    yield _sizes_table(found)
    yield from _wiring_tables(design)
    yield PageOnly([sensitivity_table(design.scenario), constraints_table(found.constraints, {})])
    yield Heading("The layouts that were compared")
    yield _layouts_table(found)
    if design.assumptions:
        yield Heading("Assumptions")
        rows = [[each.key, as_toml(each.value), each.meaning] for each in design.assumptions]
        title = "Assumed, since the scenario does not state it. Each is written into scenario.toml, and can be changed"
        yield PageOnly([TextTable(title, ["key", "value", "meaning"], rows, is_prose=True)])
        lines = [_hanging(f"{key} = {value}  # {meaning}") for key, value, meaning in rows]
        yield TerminalOnly([Text(f"{title}:", *lines)])


def _wrapped(*sentences: str) -> Text:
    return Text(*(textwrap.fill(sentence, _LINE) for sentence in sentences))


def _hanging(line: str) -> str:
    return textwrap.fill(line, _LINE, subsequent_indent="    ", break_on_hyphens=False)


def _main_and_worst(design: BoardDesign, total: np.ndarray) -> tuple[str, str]:
    names, indices = design.reported
    others = indices[1 : len(names) - (FIELD in names)]
    return roughly(total[indices[0]]), rounded_up(total[others].max(initial=0))


def _recommendation(design: BoardDesign) -> list[str]:
    found, board = design.found, design.found.board
    if found.status == "unidentifiable":
        return [no_result(found.status, "simulated measurements with the best board found do not all fit")]
    main, worst = _main_and_worst(design, np.asarray(found.budget.errors.total))
    turns = counted(round(board.traces), "turn")
    build = (
        f"Build the {board.layout.name} layout, {1e3 * board.length:g} mm long, with {turns} "
        f"on each of {board.layers} layers. Expect an error of {main} units in the main field, and of at most {worst} "
        "in any other harmonic."
    )
    missed = ["It misses some of the targets."] * (found.status == "target-missed")
    return [build, *missed, *_against_the_textbook(design)]


def _against_the_textbook(design: BoardDesign) -> list[str]:
    found = design.found
    sentences = ["The textbook probe cannot be made under these rules."]
    if textbook := found.textbook:
        main, worst = _main_and_worst(design, np.asarray(textbook.classical.total))
        share = found.merit / found.targets.merit(textbook.classical)
        sentences = [
            f"The textbook probe, analysed classically, gives {main} and {worst}; "
            f"over all targets this board has {roughly(100 * share)} % of its error."
        ]
        if share > 1:
            sentences.append("So the textbook probe is better: build that instead.")
        elif found.matches(textbook.classical):
            sentences.append("So the textbook probe is as good, and a lab that has one need not build this.")
        elif found.matches(textbook.fitted):
            sentences.append("The gain is that of the fit: analysed by coilbench, the textbook probe is as good.")
        elif found.targets.ratios(textbook.classical).max() <= 1:
            sentences.append("The textbook probe meets every target too.")
    if found.at_the_floor:
        excess = max(found.merit / found.targets.merit(found.floor) - 1, 0.01)
        nearness = f"this one is within {100 * excess:.0f} % of the floor"
        sentences.append(f"Under these tolerances no board could do much better: {nearness}.")
    return sentences


def _errors_table(design: BoardDesign) -> TextTable:
    found, (names, indices) = design.found, design.reported
    allowed = dict(zip(found.targets.names, found.targets.allowed, strict=True))
    errors: dict[str, Any] = {"this board": found.budget.errors.total}
    if found.simulated is not None:
        errors["Monte Carlo"] = found.simulated
    errors["floor"] = found.floor.total
    if found.textbook:
        errors["textbook, classical"] = found.textbook.classical.total
        errors["textbook, our fit"] = found.textbook.fitted.total
    columns = {
        "": [f"main field ({names[0]})", *names[1:]],
        "target": [number(allowed.get(name, np.nan), "g") for name in names],
        **{title: [_error(value) for value in total[indices]] for title, total in errors.items()},
    }
    return TextTable.of_columns("Expected error / units", columns)


def _error(units: float) -> str:
    return number(units, ".2f" if units >= 0.1 else ".4f")


def _length_sentence(found: Recommendation) -> str:
    trade, board = found.trade, found.board
    as_good = trade.lengths[trade.recommended <= _FLAT * trade.recommended[trade.lengths == board.length]]
    sentence = f"Of the lengths tried, only {in_mm(board.length, '.0f')} mm is within 5 % of the least error."
    if len(as_good) > 1:
        span = f"{in_mm(as_good.min(), '.0f')} to {in_mm(as_good.max(), '.0f')} mm"
        sentence = f"The length hardly matters from {span}, where the error is within 5 % of the recommended board's."
    if any(
        each.active and each.name in ("design.constraints.length", "design.board.longest") for each in found.constraints
    ):
        sentence += " The recommended length is at the limit of what is allowed."
    return sentence


def _limits_sentence(found: Recommendation) -> str:
    shares = {source: (merit / found.merit) ** 2 for source, merit in found.merit_by_source.items()}
    largest = [f"{source} ({100 * share:.0f} %)" for source, share in shares.items() if share >= 0.05][:_MOST_SOURCES]
    active = [each.name for each in found.constraints if each.active]
    limited = f" The sizes are limited by {listed(active)}." if active else ""
    return f"Most of the mean square error comes from {listed(largest)}.{limited}"


def _trade(found: Recommendation) -> Blocks:
    from bench.report.plots import board as plots

    yield Text(_length_sentence(found), _limits_sentence(found))
    caption = (
        "Left: each probe at other lengths, with its cross-section scaled to the room in the bore. "
        "Right: the error that each source would make alone; they add in quadrature."
    )
    yield Plot(plots.length_and_limits(found), caption)


def _sizes(board: Board) -> dict[str, str]:
    size = board.ends[1] - board.ends[0], 2 * board.half_width, board.thickness
    return {
        **{f"channel {name}": coils for name, coils in board.layout.sums.items()},
        "coil length / mm": in_mm(board.length, "g"),
        "coil width / mm": in_mm(board.width, ".3f"),
        "coil centres / mm": ", ".join(in_mm(centre, ".2f") for centre in board.centres),
        "layers": str(board.layers),
        "turns on each layer": str(round(board.traces)),
        "track width / mm": in_mm(board.trace_width, ".3f"),
        "resistance of a coil / Ohm": f"{board.resistance:.1f}",
        "board / mm": " x ".join(in_mm(each) for each in size),
        "shaft diameter / mm": in_mm(2 * board.shaft_radius, ".2f"),
    }


def _sizes_table(found: Recommendation) -> TextTable:
    own = _sizes(found.board)
    own |= {f"expected bucking of order {order}": roughly(ratio) for order, ratio in found.bucking.items()}
    columns = {"": list(own), "this board": list(own.values())}
    if found.textbook:
        textbook = _sizes(found.textbook.board)
        columns["textbook probe"] = [textbook.get(key, "-") for key in own]
    return TextTable.of_columns("Sizes", columns)


def _wiring_tables(design: BoardDesign) -> Blocks:
    board = design.found.board
    links, inputs = wiring_of(board.layout)
    joined = listed([f"{first} to {second}" for first, second in links])
    yield Text(f"Join the pads {joined}. Lead these wires straight across the board, and twist each channel's pair.")
    transfer = board.circuit.transfer(design.scenario.need("acquisition.input_resistance"))
    plus, minus = zip(*inputs.values(), strict=True)
    columns = {
        "channel": list(inputs),
        "+ input": plus,
        "- input": minus,
        "resistance / Ohm": numbers(board.circuit.channel_resistances, ".1f"),
        "gain under load": numbers(transfer.diagonal(), ".6f"),
    }
    yield TextTable.of_columns("Wiring", columns)


def _layout_row(each: Compared) -> list[str]:
    channels = list(each.layout.sums.values())[1:]
    figures = ["no room" if each.first is None else f"{each.first:.3g}", number(each.refined or np.nan, ".3g")]
    return [each.layout.name, *channels, *["-"] * (2 - len(channels)), *figures]


def _layouts_table(found: Recommendation) -> TextTable:
    header = ["layout", "compensated", "calibration", "evenly spaced", "refined"]
    return TextTable("Error over target, root mean square", header, [_layout_row(each) for each in found.compared])

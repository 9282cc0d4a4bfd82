"""How the figures of a series are named and written, and where each magnet and file is on its page."""

from functools import cached_property

import numpy as np

from bench.report.blocks import Link, field_unit, number
from bench.report.wording import file_name
from bench.studies.series.analyse import Series
from bench.studies.series.files import FIRST_HARMONIC, STRENGTH
from bench.studies.series.readings import mean

_FACTORS = 1.0, 1e6, 1e6, 1e3, 1.0
_FORMS = ".7g", ".1f", ".1f", ".3f", ".2f"
_HARMONICS_SHOWN = 6


def factor(index: int) -> float:
    """From SI to the unit in which a quantity is shown."""
    return _FACTORS[min(index, FIRST_HARMONIC)]


def label(series: Series, index: int) -> str:
    unit = (field_unit(series.integrated), "um", "um", "mrad", "units")[min(index, FIRST_HARMONIC)]
    return f"{series.quantities[index].replace('_', ' ')} / {unit}"


def shown(index: int, value: float, is_spread: bool = False) -> str:
    return number(
        factor(index) * value, ".2g" if is_spread and index == STRENGTH else _FORMS[min(index, FIRST_HARMONIC)]
    )


def telling(series: Series) -> list[int]:
    """The strength, and whichever of the centre and the roll were measured; then the largest harmonics."""
    sizes = mean(np.array([magnet.values for magnet in series.magnets]) ** 2)
    known = np.flatnonzero(np.isfinite(sizes))
    harmonics = sorted(known[known >= FIRST_HARMONIC].tolist(), key=lambda index: -sizes[index])
    return [*sorted({STRENGTH, *known[known < FIRST_HARMONIC].tolist()}), *harmonics[:_HARMONICS_SHOWN]]


class Places:
    """The anchors of the series that has this number on a page."""

    def __init__(self, series: Series, number: int) -> None:
        self.series, self._number = series, number
        self._sources = series._readings.files.columns["source"]

    def of_magnet(self, index: int) -> str:
        return f"m{self._number}-{index}"

    def of_file(self, row: int) -> str:
        return f"f{self._number}-{row}"

    @cached_property
    def row_of_source(self) -> dict[str, int]:
        return {source: row for row, source in enumerate(self._sources)}

    @cached_property
    def titles(self) -> dict[str, str]:
        """What to show of each under the pointer."""
        of_magnets = {self.of_magnet(index): magnet.name for index, magnet in enumerate(self.series.magnets)}
        return of_magnets | {self.of_file(row): file_name(source) for row, source in enumerate(self._sources)}

    def link_to_magnet(self, index: int) -> str:
        return Link(self.series.magnets[index].name, self.of_magnet(index))

    def link_to_source(self, source: str) -> str:
        """A file that could not be read has no place."""
        row = self.row_of_source.get(source)
        return source if row is None else Link(file_name(source), self.of_file(row))

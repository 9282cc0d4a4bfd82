"""From a campaign's table to a `Series` for each type of magnet."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bench.notices import Notice
from bench.studies.campaign.excitation import Columns, rows_of
from bench.studies.series.curves import Curve, current_for, curves_of
from bench.studies.series.families import sorted_into
from bench.studies.series.files import STRENGTH, Files, by_type
from bench.studies.series.magnets import Magnet, Rating, Request, rating_current, without_repeats
from bench.studies.series.names import NamesFrom, magnets_of
from bench.studies.series.outliers import Outlier, Screening, doubted_by_fit
from bench.studies.series.readings import Readings, readings_of
from bench.studies.series.repeatability import Repeatability, repeatability_of
from bench.studies.series.sweeps import powered_windings, sweeps_of


@dataclass(frozen=True, eq=False)
class Series:
    """All the measurements of one type of magnet.

    Attributes:
        quantities: the names of the figures in `magnets`, `curves` and `repeatability`. The strength is in T, or in T m
            if `integrated`; the centre, as the probe sees it, in m; the roll in rad; the harmonics in units.
        current: that at which the magnets are compared, in A.
        nominal_current: that at which the mean curve has the nominal strength; NaN if none was asked or reached.
        outliers: the worst first.
        unusable: how many measurements could not be read or are not `ok`. They are among the outliers.
    """

    name: str
    main_order: int
    reference_radius: float
    integrated: bool
    quantities: list[str]
    current: float
    nominal_current: float
    magnets: list[Magnet]
    curves: list[Curve]
    repeatability: Repeatability
    outliers: list[Outlier]
    unusable: int
    warnings: list[Notice]
    _readings: Readings = field(repr=False)

    @property
    def status(self) -> Literal["ok", "unidentifiable"]:
        return "unidentifiable" if self.unusable else "ok"


def analyse(columns: Columns, request: Request, names_from: NamesFrom | None) -> list[Series]:
    """The type with the most files comes first. At least one row must be no `error`."""
    is_read = columns["status"] != "error"
    unread = list(zip(columns["source"][~is_read], columns["warnings"][~is_read], strict=True))
    columns = rows_of(columns, np.flatnonzero(is_read))
    magnets, types, warnings = magnets_of(
        columns["source"].tolist(), columns["magnet"].tolist(), np.isfinite(columns["current"]).tolist(), names_from
    )
    columns["magnet"] = np.array(magnets, object)
    every = list(by_type(columns, types, powered_windings(columns) == 0))
    lost: list[list[Outlier]] = [[] for _ in every]
    for source, reason in unread:
        owners = ((at, name) for at, files in enumerate(every) for name in files.magnet_names if name in source)
        index, magnet = max(owners, key=lambda owner: len(owner[1]), default=(0, ""))
        lost[index].append(Outlier(source, magnet, "measurement", reason.removeprefix(f"{source}: "), np.inf))
    return [
        _series(files, request, own, [warning for name, warning in warnings if name == files.name])
        for files, own in zip(every, lost, strict=True)
    ]


def _series(files: Files, request: Request, unread: list[Outlier], warnings: list[Notice]) -> Series:
    readings = readings_of(files, sweeps_of(files))
    screening = Screening(readings)
    sound = screening.is_sound
    outliers = [*unread, *(screening.found | dict(doubted_by_fit(readings))).values()]
    curves = list(curves_of(readings, sound))
    repeatability = repeatability_of(readings, sound)
    current = rating_current(curves, request.current)
    magnets = list(Rating(readings, sound, repeatability.deviations, current, request).magnets())
    magnets, too_few = _in_families(magnets, request.families)
    repeats = repeatability.within_mounting.repeats + repeatability.between_mountings.repeats
    outward = [each for each in curves if each.winding == "main" and (each.branch == "rising") == (current >= 0)]
    nominal = [
        current_for(request.nominal, each.current[each.is_common], each.mean[each.is_common]) for each in outward
    ]
    return Series(
        name=files.name,
        main_order=files.main_order,
        reference_radius=files.radius,
        integrated=bool(files.columns["integrated"][0]),
        quantities=files.quantities,
        current=current,
        nominal_current=nominal[0] if nominal else np.nan,
        magnets=magnets,
        curves=curves,
        repeatability=repeatability,
        outliers=sorted(outliers, key=lambda outlier: -outlier.size),
        unusable=len(unread) + int(np.sum(~files.is_ok)),
        warnings=[*warnings, *without_repeats(magnets, repeats), *too_few],
        _readings=readings,
    )


def _in_families(magnets: list[Magnet], sizes: tuple[int, ...]) -> tuple[list[Magnet], list[Notice]]:
    """Of those that have a strength and do not fail."""
    usable = [
        index
        for index, magnet in enumerate(magnets)
        if np.isfinite(magnet.values[STRENGTH]) and not (magnet.verdict and magnet.verdict.outcome == "fail")
    ]
    if not sizes:
        return magnets, []
    if sum(sizes) > len(usable):
        text = f"the families need {sum(sizes)} magnets, but only {len(usable)} have a strength and do not fail"
        return magnets, [Notice("too-few-magnets", text)]
    strengths = np.array([magnets[index].values[STRENGTH] for index in usable])
    families = dict(zip(usable, sorted_into(strengths, sizes), strict=True))
    return [magnet._replace(family=families.get(index)) for index, magnet in enumerate(magnets)], []

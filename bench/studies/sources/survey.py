"""A measurement along a magnet: the probe at stations, summed, and compared with the true integral."""

from dataclasses import dataclass, replace

import numpy as np

from bench.fields.grid import millimetres
from bench.scenario.scenario import Scenario
from bench.studies.fit.result import FitResult
from bench.studies.sources.expand import Expansion, expand
from bench.studies.sources.path import find_path
from bench.studies.sources.placing import Places, place
from bench.studies.sources.quality import map_quality
from bench.studies.sources.room import check_on_map, swept
from bench.studies.sources.search_coil import search_coil
from bench.studies.sources.station import Analyses, Ideals, changed, measure

CAUSES = ("ends", "sampling", "non_uniform", "curvature", "instrument")
UNIFORM = 0.1
"""A probe may take the field as uniform where that costs no harmonic more units than this."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Coefficients are arrays (2, orders) in the truth's basis: integrals in T m, and readings in T."""

    truth: Expansion
    places: Places
    measured: FitResult
    """The integrated harmonics from the stations, with the uncertainty from noise and from a map's interpolation."""
    readings: np.ndarray
    """(stations, 2, orders): what each station's fit gave."""
    means: np.ndarray
    """(stations, 2, orders): the true mean over the arc of each station."""
    errors: dict[str, np.ndarray]
    """`ends`, `sampling`, `non_uniform`, `curvature` and `instrument`. They add up to `error`."""
    ideals: Ideals
    """Of each station."""
    search_coil: np.ndarray | None

    @property
    def correction(self) -> np.ndarray:
        """What allowing for the bend adds to an analysis that ignores it."""
        return self.places.total(self.ideals.curved - self.ideals.straight)

    @property
    def interpolation(self) -> np.ndarray:
        """The size of what a map's interpolation may have added to the measurement."""
        return np.abs(self.places.total(self.ideals.interpolation))

    @property
    def true(self) -> np.ndarray:
        return self.truth.chosen.values

    @property
    def error(self) -> np.ndarray:
        return self.measured.coefficients - self.true

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Integrals (..., 2, orders) in 1e-4 of the true integrated main field."""
        return values * self.truth.basis.shares(values.shape[-1]) / self.truth.unit(self.true)

    @property
    def magnetic_length(self) -> float:
        """The measured integral over the reading of the station nearest the middle, in m."""
        middle = self.readings[np.abs(self.places.s - self.truth.path.middle).argmin()]
        return self.truth.magnetic_length(self.measured.coefficients, middle)

    @property
    def variation(self) -> np.ndarray:
        """(stations,): the most that any true harmonic strays from its mean along the probe, in T."""
        places = self.places.s[:, None] + self.places.span[:, None] * np.linspace(-0.5, 0.5, 33)
        return self._largest(self.truth.at(places) - self.means[:, None]).max(axis=1)

    @property
    def misreading(self) -> np.ndarray:
        """(stations,): the largest difference of a reading from the true mean, in T."""
        return self._largest(self.readings - self.means)

    @property
    def blur(self) -> np.ndarray:
        """(stations,): the largest misreading that a map's interpolation or noise could explain, in T."""
        noise = self._largest(self.truth.middle.uncertainty) if self.truth.quality else 0.0
        return 3 * np.maximum(self._largest(self.ideals.interpolation), noise)

    @property
    def non_uniform(self) -> np.ndarray:
        """(stations,): where the field varies along the probe, and that alone costs more than `UNIFORM` units."""
        cost, unit = self._largest(self.ideals.bent - self.means), abs(self.truth.unit(self.truth.middle.values))
        return (np.minimum(self.variation, cost) > UNIFORM * unit) & (cost > self.blur)

    def _largest(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(values * self.truth.basis.shares(values.shape[-1]))).max(axis=(-2, -1))


def survey(scenario: Scenario, seed: int | None = None) -> Survey:
    """Simulate and fit a measurement at each station, and split the error of their sum by its causes."""
    if scenario.need("fit.orders") == "auto":
        raise scenario.error("fit.orders", "must be a number, so that the stations can be summed")
    truth, places = _truth_and_places(scenario)
    seed = scenario.settings.acquisition.seed if seed is None else seed
    analyses = Analyses(scenario)
    fits = [measure(scenario, analyses, truth, places, at, seed) for at in range(len(places.s))]
    own = [result for result, _ in fits]
    readings = np.array([result.coefficients for result in own])
    ideals = Ideals(*np.swapaxes([ideal for _, ideal in fits], 0, 1))
    asked = ideals.curved if scenario.settings.fit.analysis == "curved" else ideals.straight
    means = truth.between(places.s - places.span / 2, places.s + places.span / 2) / places.span[:, None, None]
    noise = np.tensordot(places.weights**2, [result.covariance for result in own], 1)
    # Each step from the truth to the measurement gives up one ideal.
    ladder = [
        truth.chosen.values,
        truth.between(*places.cover),
        *map(places.total, (means, ideals.bent, asked, readings)),
    ]
    errors = dict(zip(CAUSES, np.diff(ladder, axis=0), strict=True))
    measured = FitResult(
        scenario.name,
        next((result.status for result in own if result.status != "ok"), truth.status),
        (*(f"true integral: {warning}" for warning in truth.warnings), *_map_warnings(scenario, places)),
        truth.basis,
        truth.main_order,
        places.total(readings),
        noise + np.diag(places.total(ideals.interpolation).ravel() ** 2),
        integrated=True,
    )
    coil = search_coil(scenario, truth) if scenario.need("stations").search_coil else None
    result = Survey(truth, places, measured, readings, means, errors, ideals, coil)
    return replace(result, measured=replace(measured, warnings=(*measured.warnings, *_grouped(own, result))))


def _truth_and_places(scenario: Scenario) -> tuple[Expansion, Places]:
    """The true integral, over at least the stretch that the stations cover."""
    scenario.need("stations")
    path = find_path(scenario)
    places = place(scenario, path.orbit)
    for index, s in enumerate(places.s):
        what = f"the coil at s = {millimetres(s.round(4))} mm"
        check_on_map(scenario, _swept(scenario, places, index, 128), "stations", what)
    first, last = min(places.cover[0], path.slices[0]), max(places.cover[1], path.slices[-1])
    if (beyond := last - first - np.ptp(path.slices)) > 1e-5:
        # A chord spans a little more arc than its length; a stated range stretches that far.
        asked = scenario.settings.orbit.range
        if beyond > 0.01 * places.span.min() if asked else scenario.mapped:
            spans = (
                " to ".join(millimetres(round(s, 4)) for s in ends) for ends in (places.cover, path.slices[[0, -1]])
            )
            cause = "cover s = {} mm, but orbit.range or the map gives the true field only from {} mm"
            raise scenario.error("stations", cause.format(*spans))
        scenario = changed(scenario, "orbit", range=(first, last))
    return expand(scenario, integrated=True), places


def _swept(scenario: Scenario, places: Places, index: int, angles: int) -> np.ndarray:
    radius = scenario.need("probe").radius
    return swept(places.seen_from(scenario, index), radius, angles, np.linspace(-0.5, 0.5, 33))


def _map_warnings(scenario: Scenario, places: Places) -> list[str]:
    if scenario.mapped is None:
        return []
    points = np.stack([_swept(scenario, places, index, 16) for index in range(len(places.s))], axis=1)
    quality = map_quality(scenario.mapped, points)
    return quality.warnings(scenario.mapped.name, scenario.need("probe").radius, "on the coil's path")


def _grouped(results: list[FitResult], survey: Survey) -> list[str]:
    """The first of each kind of warning from the stations. A weak field is no news, nor a poor fit where it varies."""
    kinds: dict[str, list[str]] = {}
    for result, s, varies in zip(results, survey.places.s, survey.non_uniform, strict=True):
        for warning in result.warnings:
            if "too weak" not in warning and not (varies and warning.startswith("poor fit")):
                kind = "".join(filter(str.isalpha, warning))[:20]
                kinds.setdefault(kind, []).append(f"station at s = {millimetres(s.round(4))} mm: {warning}")
    return [first + (f" (and {len(rest)} more like it)" if rest else "") for first, *rest in kinds.values()]

"""The inputs of an uncertainty study: each imperfection of a scenario as numbers, and how to draw it."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.precision import jax
from bench.scenario.scenario import Scenario
from bench.scenario.schema.imperfections import OF_CHANNELS, OF_COILS, Error, Oscillation

NOISE, QUANTISATION = "noise", "quantisation"
_PAIRS = {"wire_position": (2, 2), "winding_section": (2,), "offset": (2,), "transverse_vibration": (2,)}


@dataclass(frozen=True)
class Term:
    """One input, whose parts are uncorrelated. A wave of unknown phase has a cosine and a sine part.

    Attributes:
        value, spread: the mean and standard deviation in SI units (of the amplitude, for a wave).
        name: its line in the budget.
        stage: the entry of `Geometry` or `Readout` that it adds to.
        per: "probe", "position" or "turn".
        random: whether it is drawn at all.
        stream: tells the random numbers of terms of one name apart.
    """

    value: Any
    spread: Any
    name: str
    stage: str
    per: str
    random: bool = True
    uniform: bool = False
    order: float | None = None
    phase: float | None = None
    stream: int = 0

    @property
    def unphased(self) -> bool:
        return self.order is not None and self.phase is None

    @property
    def joined(self) -> bool:
        """Whether the last part in one turn is the first part in the next: they are the same trigger."""
        return self.stage == "encoder_jitter" and self.per == "turn"

    @property
    def mean(self) -> Any:
        """The expectation of each part."""
        return np.zeros((2, *self.value.shape)) if self.unphased else self.value

    @property
    def variance(self) -> Any:
        """The variance of each part."""
        return self.mean + (self.value**2 + self.spread**2) / 2 if self.unphased else self.spread**2

    @property
    def misalignment(self) -> np.ndarray:
        """What each part adds to the true d_x, d_y and roll, (3, parts)."""
        return {"offset": np.eye(3, 2), "roll": np.eye(3)[:, 2:]}.get(self.stage, np.zeros((3, self.mean.size)))

    def draw(self, seed: int, first: int, count: int) -> np.ndarray:
        """Numbers `first` to `first + count` of this term's own endless sequence, (count, *parts)."""
        from scipy.special import ndtri

        shape = (count, 1 + self.unphased, *self.value.shape)
        bits = np.random.PCG64([zlib.crc32(self.name.encode()), self.stream, seed])
        shares = np.random.Generator(bits.advance(first * int(np.prod(shape[1:])))).random(shape)
        standard = np.sqrt(12) * (shares[:, 0] - 0.5) if self.uniform else ndtri(shares[:, 0].clip(1e-17))
        drawn = self.value + self.spread * standard
        if not self.unphased:
            return drawn
        phase = 2 * np.pi * shares[:, 1]
        return np.stack([drawn * np.cos(phase), drawn * np.sin(phase)], axis=1)


jax.tree_util.register_dataclass(
    Term,
    data_fields=["value", "spread"],
    meta_fields=["name", "stage", "per", "random", "uniform", "order", "phase", "stream"],
)


def _term(scenario: Scenario, key: str, entry: Error[Any], stream: int, steps: int) -> Term:
    per = entry.per or ("turn" if key == "encoder_jitter" else "probe")
    mask = np.ones((steps + (per == "turn"),) if key == "encoder_jitter" else _PAIRS.get(key, ()))
    if key in OF_COILS + OF_CHANNELS:
        names = scenario.need("probe.coils" if key in OF_COILS else "probe.channels")
        mask = np.array([mask * (entry.on in (None, name)) for name in names])
    value, spread = np.array(mask * (entry.value or 0.0)), np.array(mask * entry.spread)
    order, phase = (entry.order or 1.0, entry.phase) if isinstance(entry, Oscillation) else (None, None)
    random = bool(spread.any() or (order and phase is None and value.any()))
    return Term(value, spread, key, key, per, random, entry.half_width is not None, order, phase, stream)


def quanta(scenario: Scenario) -> np.ndarray:
    """Each channel's resolution in V s, (channels,); 0 if it has none."""
    return np.array([scenario.settings.imperfections.quantisation.get(name, 0.0) for name in scenario.channels])


def _white(name: str, per: str, sigma: np.ndarray, steps: int) -> list[Term]:
    spread = np.repeat(sigma[:, None], steps, axis=1)
    return [Term(np.zeros_like(spread), spread, name, NOISE, per)] if sigma.any() else []


def _rounding(scenario: Scenario, steps: int) -> list[Term]:
    """Rounding as white noise of quantum / sqrt(12). The share that noise does not dither repeats each turn."""
    quantum, k = quanta(scenario), np.arange(1, 1001)[:, None]
    dither = np.minimum(scenario.noise / np.where(quantum > 0, quantum, 1.0), 1.0)
    repeats = np.sum(np.exp(-((2 * np.pi * k * dither) ** 2)) / k**2, axis=0) / np.sum(1 / k**2)
    shares = {"turn": np.maximum(1 - repeats, 0), "position": repeats}
    return [
        term
        for per, share in shares.items()
        for term in _white(QUANTISATION, per, quantum * np.sqrt(share / 12), steps)
    ]


def terms_of(scenario: Scenario, steps: int) -> tuple[Term, ...]:
    """The stated imperfections, then the noise, then the linear stand-in for quantisation."""
    terms: list[Term] = []
    for key, _, entry in scenario.settings.imperfections.entries():
        terms.append(_term(scenario, key, entry, sum(term.name == key for term in terms), steps))
    return (*terms, *_white(NOISE, "turn", scenario.noise, steps), *_rounding(scenario, steps))

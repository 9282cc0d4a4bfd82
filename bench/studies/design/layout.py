"""From the values of the variables to a probe, differentiably, with counts that need not be whole."""

from typing import Any, NamedTuple

import numpy as np

from bench.precision import jnp
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil, channel_weights
from bench.sensors.probe import Probe
from bench.studies.design.variables import LAYERS, LENGTH, Values


class Wound(NamedTuple):
    """One coil. Places are complex, x + iy in m, in the probe's frame.

    Attributes:
        wires: (loops, 2), and `turns`, (loops,): what the forward model integrates.
        sides: the centres of the rectangles that its wires fill; a bundle is a rectangle of no size.
        half_size: of each of those rectangles, along `direction` and across it.
        gaps: distances within the coil that the wire spacing applies to.
    """

    wires: Any
    turns: Any
    sides: Any
    direction: Any
    half_size: Any = 0j
    gaps: tuple[Any, ...] = ()
    printed: bool = False

    @property
    def banded(self) -> bool:
        return len(self.wires) > len(self.sides) // 2


class Layout(NamedTuple):
    """A candidate: its probe, its coils, and the d_x, d_y, roll and gain of each position."""

    probe: Probe
    coils: list[Wound]
    places: Any


def band_rule(traces: Any, pitch: Any, layer_variance: Any) -> tuple[Any, Any]:
    """Three places along a band of traces, from its middle, and the share of its turns that each stands for.

    They have the moments of x + iy that all the traces on all layers have: up to the third, and on one layer up to
    the fifth. Unlike the traces themselves they are smooth in `traces`, and quick to integrate.
    """
    variance = pitch**2 * (traces**2 - 1) / 12
    square = jnp.abs(variance) + pitch**2 * jnp.maximum((traces**2 - 4) / 15, 1e-12) + layer_variance
    share = (variance - layer_variance) / square / 2
    return jnp.sqrt(square) * np.array([-1, 0, 1]), share * np.array([1, -2, 1]) + np.array([0, 1, 0])


def layer_heights(coil: Coil, count: int, spacing: float) -> np.ndarray:
    """The heights in m of `count` layers about the middle of the coil's own."""
    return np.mean(coil.layers or 0.0) + spacing * (np.arange(count) - (count - 1) / 2)


def _is_band(coil: Coil) -> bool:
    return bool(coil.pitch) or len(coil.layers or ()) > 1


def _stack(coil: Coil, count: Any, spacing: Any) -> tuple[Any, Any, Any, tuple[Any, ...]]:
    """The number of layers, the variance of their heights, half the height of the stack, and the gaps in it."""
    if count is not None:
        return count, spacing**2 * (count**2 - 1) / 12, spacing * (count - 1) / 2, (spacing,)
    heights = np.sort(coil.layers or [0.0])
    return len(heights), heights.var(), np.abs(heights - heights.mean()).max(), tuple(np.diff(heights))


def _wound(coil: Coil, own: Values, layers: Any, spacing: float | None) -> Wound:
    def value(key: str) -> Any:
        return own.get((key,), getattr(coil, key))

    turn, turns = jnp.exp(1j * value("angle")), value("turns")
    if coil.inner_radius is None:
        if coil.wires is None:
            wires = value("radius") * jnp.exp(1j * value("opening") * np.array([-0.5, 0.5]))
        else:
            parts = [own.get(("wires", *index), part) for index, part in np.ndenumerate(coil.wires)]
            wires = jnp.array(parts).reshape(-1, 2) @ np.array([1, 1j])
        return Wound(turn * wires.reshape(-1, 2), turns * np.ones(len(wires) // 2), turn * wires, turn)
    count, variance, half_height, gaps = _stack(coil, layers if coil.pitch else None, spacing)
    pitch, inward = value("pitch") if coil.pitch else 0.0, np.array([1, -1])
    half_width = (turns - 1) * pitch / 2
    sides = jnp.array([value("inner_radius"), value("outer_radius")]) + inward * half_width
    gaps = (*gaps, sides[1] - sides[0] - 2 * half_width) + (pitch,) * bool(coil.pitch)
    nodes, shares = band_rule(turns, pitch, variance) if _is_band(coil) else (np.zeros(1), np.ones(1))
    sides = sides + 1j * np.mean(coil.layers or 0.0)
    wires = sides + inward * nodes[:, None]
    return Wound(
        turn * wires, turns * count * shares, turn * sides, turn, half_width + 1j * half_height, gaps, bool(coil.pitch)
    )


def layout(scenario: Scenario, values: Values) -> Layout:
    """The scenario's probe and positions, with `values` in place of its own."""
    design, probe, coils = scenario.need("design"), scenario.need("probe"), []
    for name, coil in probe.coils.items():
        own = {key[3:]: value for key, value in values.items() if key[:3] == ("probe", "coils", name)}
        layers = None if name in design.keep else values.get(LAYERS)
        coils.append(_wound(coil, own, layers, design.constraints.layer_spacing))
    weights = np.array([list(channel_weights(text, probe.coils).values()) for text in probe.channels.values()])
    wires = jnp.concatenate([coil.wires for coil in coils])
    turns = jnp.concatenate([column[:, None] * coil.turns for column, coil in zip(weights.T, coils, strict=True)], 1)
    places = [
        [probe.offset[axis] + values.get(("positions", name, "offset", axis), at.offset[axis]) for axis in (0, 1)]
        + [probe.roll + at.roll, at.gain]
        for name, at in scenario.positions.items()
    ]
    length = jnp.asarray(values.get(LENGTH, probe.length), float)
    return Layout(Probe(jnp.stack([wires.real, wires.imag], -1), turns, length), coils, jnp.array(places))


def loop_coils(scenario: Scenario) -> tuple[int, ...]:
    """For each loop of a `layout`, the coil that it belongs to."""
    coils = scenario.need("probe.coils").values()
    counts = [3 if _is_band(coil) else len(coil.wires) // 2 if coil.wires else 1 for coil in coils]
    return tuple(np.repeat(np.arange(len(counts)), counts).tolist())

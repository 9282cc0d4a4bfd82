"""The two studies of a single coil that a scenario asks for: its G matrix and its balanced length."""

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.convert import convert
from bench.scenario.scenario import Scenario
from bench.sensors.probe import Probe, mirrored, with_insets
from bench.sensors.quadrature import multipole_quadrature
from bench.studies.balance import Balance, balance
from bench.studies.validation import KnownMagnet, Validation, blind_orders, validate


def single_coil(scenario: Scenario, name: str) -> Probe:
    """One of the probe's coils as a probe with one channel."""
    coil = scenario.need("probe.coils")[name]
    wires, turns = coil.loops()
    probe = Probe(wires, np.full((1, len(wires)), float(turns)), scenario.need("probe.length"))
    probe = mirrored(probe) if scenario.settings.probe_reversed else probe
    return with_insets(probe, None if coil.pitch is None else coil.insets())


def dipole_coil(scenario: Scenario) -> Probe:
    """The first coil that sees a dipole."""
    for name in scenario.need("probe.coils"):
        coil = single_coil(scenario, name)
        if not blind_orders(coil, 1)[0]:
            return coil
    raise scenario.error("probe.coils", "none sees a dipole, so there is no feed-down to balance")


def validation_of(scenario: Scenario, orders: int | None = None) -> Validation:
    """For the first coil at `probe.offset`, and `fit.orders` unless others are given."""
    orders = orders or scenario.need("fit.orders")
    if not isinstance(orders, int):
        raise scenario.error("fit.orders", "must be a number here: it sets the size of G")
    probe, basis, magnet = scenario.need("probe"), scenario.basis("toroidal"), None
    if scenario.source is None and scenario.magnet.main_field:
        harmonics = convert(scenario.coefficients, scenario.basis(), basis, orders)
        magnet = KnownMagnet(harmonics, unit=abs(UNIT * scenario.magnet.main_field))
    name = next(iter(probe.coils))
    return validate(
        source=scenario.name,
        coil_name=name,
        coil=single_coil(scenario, name),
        offset=probe.offset,
        basis=basis,
        orders=orders,
        quadrature=multipole_quadrature(orders, scenario.sagitta, probe.radius),
        magnet=magnet,
    )


def balance_of(scenario: Scenario, offset_tolerance: float) -> Balance:
    bend_radius = scenario.magnet.bend_radius
    if bend_radius is None:
        raise scenario.error("magnet.bend_radius", "missing: in a straight magnet no length balances an offset")
    return balance(scenario.name, scenario.basis("toroidal"), bend_radius, dipole_coil(scenario), offset_tolerance)

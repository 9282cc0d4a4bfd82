"""The fit that a scenario asks for."""

from dataclasses import replace

import numpy as np

from bench.fields.basis import UNIT, Basis
from bench.fields.names import harmonic_index
from bench.notices import Notice
from bench.scenario.scenario import Scenario
from bench.scenario.schema.fit import Fit
from bench.scenario.schema.magnet import Magnet
from bench.sensors.probe import Place
from bench.signals.measurement import LabSetup
from bench.studies.fit.diagnose import alignment_advice, too_few_assumptions
from bench.studies.fit.setup import FitSetup, lab_fit_setup

_MOST_AUTOMATIC_ORDERS = 30


def fit_setup(scenario: Scenario, steps: int | None = None) -> FitSetup:
    """For a probe that is given by its wires. `steps`, those of the data, bounds an automatic choice of orders."""
    fit, magnet = scenario.settings.fit, scenario.magnet
    orders = scenario.need("fit.orders")
    if orders == "auto":
        resolved = (steps or scenario.settings.acquisition.steps or 1000) // 2 - 2
        orders = max(min(_MOST_AUTOMATIC_ORDERS, resolved), magnet.main_order)
    basis = scenario.basis(fit.basis, straight=fit.analysis == "straight")
    probe = scenario.need("probe")
    normalisation = scenario.settings.analysis.normalisation
    setup = FitSetup(
        basis=basis,
        orders=orders,
        main_order=magnet.main_order,
        channels=scenario.channels,
        sensitivity=np.asarray(scenario.forward_probe.sensitivity(orders, magnet.reference_radius)),
        probe=scenario.forward_probe,
        alignment=(probe.offset[0], probe.offset[1], probe.roll),
        positions=_positions(scenario),
        skew=normalisation == "skew" if normalisation else magnet.skew,
        stated_units=_stated_units(magnet),
        notes=(*_notes_on_basis(scenario, basis), *_notes_on_positions(scenario)),
    )
    return _with_assumptions(setup, fit)


def _stated_units(magnet: Magnet) -> tuple[tuple[int, complex], ...]:
    main = int(magnet.skew), magnet.main_order - 1
    units = {harmonic_index(name): value for name, value in magnet.harmonics.items()}
    return tuple((column + 1, value * 1j**row) for (row, column), value in units.items() if (row, column) != main)


def _positions(scenario: Scenario) -> tuple[tuple[str, Place], ...]:
    return tuple((name, position.place) for name, position in scenario.positions.items())


def _notes_on_basis(scenario: Scenario, basis: Basis) -> list[Notice]:
    magnet = scenario.magnet
    if magnet.bend_radius and scenario.settings.fit.analysis == "straight":
        text = f"the bend is ignored; its mean sagitta reads as {scenario.sagitta / 3 * 1e3:.3g} mm of d_x"
        return [Notice("bend-ignored", text)]
    if magnet.bend_radius and basis.kind in ("circular", "elliptic"):
        text = f"the {basis.kind} basis is off by order R / R_c = {basis.eps:.1e} in a bend; sector is exact"
        return [Notice("basis-approximate", text)]
    left_out = (magnet.extent * magnet.curvature) ** 2 / 4 / UNIT
    if basis.toroidal and left_out > 0.05:
        text = (
            f"the {basis.kind} basis is first order in R / R_c, and in this bend may leave out up to {left_out:.1g} "
            "units of the field; sector is exact"
        )
        return [Notice("basis-approximate", text)]
    return []


def _notes_on_positions(scenario: Scenario) -> list[Notice]:
    fit = scenario.settings.fit
    if len(scenario.positions) == 1 or fit.reference_position is not None or fit.method != "joint":
        return []
    text = "the positions' gains and rolls are taken as stated; set fit.reference_position to fit them"
    return [Notice("positions-as-stated", text)]


def _with_assumptions(setup: FitSetup, fit: Fit) -> FitSetup:
    """With what the `[fit]` table sets."""
    return replace(
        setup,
        reference=fit.reference_position,
        free_offset=fit.offset == "free",
        free_roll=fit.roll == "free",
        zero=tuple(sorted({harmonic_index(name) for name in fit.zero})),
        offset_prior=fit.offset_prior,
        position_prior=fit.position_prior,
        choose_orders=fit.orders == "auto",
        method=fit.method,
        optimiser=fit.optimiser,
    )


def adjusted(lab: LabSetup, scenario: Scenario, source: str) -> LabSetup:
    """A probe's K_n with the scenario's radius, main harmonic and number of orders, where it gives them."""
    settings, magnet = scenario.settings, scenario.settings.magnet
    radius = magnet.reference_radius if magnet else lab.reference_radius
    main = magnet.main_order if magnet else lab.main_order
    skew = magnet.skew if magnet and "skew" in magnet.model_fields_set else lab.skew
    if settings.analysis.normalisation:
        skew = settings.analysis.normalisation == "skew"
    known = len(next(iter(lab.sensitivity.values())))
    orders = settings.fit.orders if isinstance(settings.fit.orders, int) else known
    if not main <= orders <= known:
        key = "fit.orders" if isinstance(settings.fit.orders, int) else "magnet.main_order"
        raise scenario.error(key, f"{source} has main order {main}, and K_n up to order {known}")
    if (settings.analysis.centre_order or 0) >= orders or settings.analysis.centre_order == main:
        raise scenario.error("analysis.centre_order", f"must be below {orders}, and not the main order")
    scale = (lab.reference_radius / radius) ** np.arange(orders)
    sensitivity = {name: values[:orders] * scale for name, values in lab.sensitivity.items()}
    return replace(lab, reference_radius=radius, main_order=main, skew=skew, sensitivity=sensitivity)


def _setup_by_sensitivity(lab: LabSetup, scenario: Scenario) -> FitSetup:
    settings, setup = scenario.settings, lab_fit_setup(lab)
    if settings.magnet and settings.magnet.bend_radius:
        raise scenario.error("magnet.bend_radius", "a curved magnet needs the probe's wires in [probe], not K_n")
    if any(harmonic_index(name)[1] >= setup.orders for name in settings.fit.zero):
        raise scenario.error("fit.zero", f"goes beyond the {setup.orders} orders of the probe's K_n")
    if settings.fit.basis and not settings.magnet:
        raise scenario.error("fit.basis", "needs a [magnet] table")
    if settings.magnet:
        setup = replace(setup, basis=scenario.basis(settings.fit.basis), stated_units=_stated_units(settings.magnet))
    return _with_assumptions(setup, settings.fit)


def calibrated_fit_setup(lab: LabSetup, scenario: Scenario) -> FitSetup:
    """For a probe that `[calibration]` gives by its K_n."""
    return replace(_setup_by_sensitivity(lab, scenario), positions=_positions(scenario))


def changed_lab_fit_setup(lab: LabSetup, scenario: Scenario) -> FitSetup:
    """The standard fit of a lab's file, changed only in the keys that the scenario sets."""
    setup, fit, main = _setup_by_sensitivity(lab, scenario), scenario.settings.fit, lab.main_order
    centre_order = scenario.settings.analysis.centre_order or main - 1
    has_centre = lab.has_centre or centre_order != main - 1
    free_offset = setup.free_offset if "offset" in fit.model_fields_set else centre_order > 0 and has_centre
    free_roll = setup.free_roll if "roll" in fit.model_fields_set else lab.has_roll
    tied = scenario.settings.has_position_files
    zero = set(setup.zero)
    if free_roll:
        zero.add((int(not lab.skew), main - 1))
    if free_offset and centre_order and all(column == main - 1 for _, column in zero):
        zero |= {(0, centre_order - 1), (1, centre_order - 1)}
    return replace(
        setup,
        free_offset=free_offset,
        free_roll=free_roll,
        zero=tuple(sorted(zero)),
        reference=setup.reference if tied else None,
        positions=_positions(scenario) if tied else setup.positions,
    )


def check_not_calibrating(scenario: Scenario, purpose: str) -> None:
    if scenario.settings.fit.calibrate:
        cause = f"must be absent {purpose}; calibrate with `fit` or `run`, and name the file in calibration.corrections"
        raise scenario.error("fit.calibrate", cause)


def check_differentiable_fit(scenario: Scenario, purpose: str) -> None:
    """Refuse a fit that cannot be differentiated. `purpose` ends the message: "to design a probe"."""
    check_not_calibrating(scenario, purpose)
    if scenario.need("fit.orders") == "auto":
        raise scenario.error("fit.orders", f"must be a number {purpose}")
    if scenario.settings.fit.method != "joint":
        raise scenario.error("fit.method", f'must be "joint" {purpose}')
    setup = fit_setup(scenario)
    if lacking := too_few_assumptions(setup):
        raise scenario.error("fit", alignment_advice(setup.main_order, lacking)[0])

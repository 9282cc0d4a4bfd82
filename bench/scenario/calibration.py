"""A scenario's calibration: the corrections that it reads, and what its fit is to learn of the probe."""

from dataclasses import replace

import numpy as np

from bench.errors import suggestion
from bench.fields.basis import UNIT
from bench.fields.convert import conversion_matrix
from bench.fields.names import harmonic_index
from bench.scenario.scenario import Scenario
from bench.signals.measurement import LabSetup
from bench.studies.calibration.parts import AXES, OF_COILS, Kind, Part, Winding
from bench.studies.calibration.record import Drawing, ProbeCalibration, difference
from bench.studies.calibration.request import CalibrationRequest, ReferenceMagnet, prior_of
from bench.studies.fit.setup import FitSetup

CALIBRATED_AS: dict[str, Kind] = {
    "coil_area": "coil_area",
    "integrator_gain": "channel_gain",
    "winding_offset": "winding_offset",
}
"""The imperfections that a calibration can measure."""


def _drawn(scenario: Scenario, lab: LabSetup | None) -> tuple[Winding, Drawing]:
    """The probe before any correction: the scenario's wires, or else the K_n of `lab`."""
    if lab is not None:
        at_one_metre = {name: k * lab.reference_radius ** np.arange(len(k)) for name, k in lab.sensitivity.items()}
        of_channels = {
            f"channel {name}": tuple(k.astype(complex).view(float).tolist()) for name, k in at_one_metre.items()
        }
        return Winding(tuple(lab.sensitivity), lab.reference_radius), of_channels
    keys = scenario.need("probe")
    drawing: dict[str, tuple[float, ...]] = {"length": (keys.length,)}
    for name, coil in keys.coils.items():
        wires, turns = coil.loops()
        drawing[f"coil {name}"] = (len(wires), turns, *np.round(wires, 12).ravel().tolist())
    for name, weights in zip(keys.channels, keys.weights, strict=True):
        drawing[f"channel {name}"] = tuple(weights[np.argsort(list(keys.coils))].tolist())
    coil_of_loop = np.repeat(np.arange(len(keys.coils)), [len(coil.loops()[0]) for coil in keys.coils.values()])
    return Winding(scenario.channels, keys.radius, tuple(keys.coils), coil_of_loop, keys.build().wires), drawing


def _checked(scenario: Scenario, calibration: ProbeCalibration, lab: LabSetup | None) -> Winding:
    winding, drawing = _drawn(scenario, lab)
    reason = difference(calibration.drawing, drawing)
    for part in calibration.parts:
        of_unread_channel = part.kind == "channel_gain" and f"channel {part.member}" in calibration.drawing
        if part.member not in winding.members(part.kind) and not of_unread_channel:
            reason = reason or f"it holds {part.in_words}, which this one does not have"
    if reason:
        name = scenario.need("calibration.corrections")
        raise scenario.error("calibration.corrections", f"{name} is the calibration of another probe: {reason}")
    return winding


def with_corrections(scenario: Scenario, calibration: ProbeCalibration) -> Scenario:
    """The scenario with what its `calibration.corrections` holds. A probe given by K_n is checked once it is known."""
    if scenario.settings.probe is None:
        return replace(scenario, calibration=calibration)
    corrections = _checked(scenario, calibration, None).corrections(calibration.parts)
    return replace(scenario, calibration=calibration, corrections=corrections)


def corrected_lab(scenario: Scenario, lab: LabSetup) -> LabSetup:
    """A probe's K_n with the scenario's calibration, if it has one."""
    if (calibration := scenario.calibration) is None:
        return lab
    corrections = _checked(scenario, calibration, lab).corrections(calibration.parts)
    drawn = np.array(list(lab.sensitivity.values()), complex)
    sensitivity = np.asarray(corrections.of_sensitivity(drawn, lab.reference_radius, calibration.amounts))
    return replace(lab, sensitivity=dict(zip(lab.sensitivity, sensitivity, strict=True)))


def with_calibration(setup: FitSetup, scenario: Scenario, lab: LabSetup | None = None) -> FitSetup:
    """The fit of a corrected probe, with the errors of the corrections, or with what is to be learnt.

    `lab` is the probe before any correction, if it is given by its K_n.
    """
    if scenario.calibration is None and not scenario.settings.fit.calibrate:
        return setup
    winding, drawing = _drawn(scenario, lab)
    prior = scenario.calibration or ProbeCalibration.empty(drawing)
    reference = None
    if scenario.settings.fit.calibrate:
        reference = _reference(scenario, setup)
        wanted = _wanted(scenario, winding)
        stated = {part: size for part in wanted if (size := _stated_size(scenario, part))}
        setters = _scale_setters(scenario, setup, winding, {part.kind for part in (*stated, *prior.parts)})
        has_scale = reference is not None and reference.main_field is not None
        prior = prior_of(prior, winding, wanted, stated, [] if has_scale else [*prior.held, *setters])
    corrections = winding.corrections(prior.parts)
    corrections = corrections.mirrored() if scenario.settings.probe_reversed else corrections
    if not scenario.settings.fit.calibrate:
        return replace(setup, calibration_errors=corrections.combined(prior.root))
    if not prior.root.size:
        cause = f"there is only {prior.parts[0].in_words}, which needs a reference magnet: state magnet.u_main_field"
        raise scenario.error("fit.calibrate", cause)
    return replace(setup, calibrating=CalibrationRequest(prior, corrections, winding, reference))


def parts_calibrated(scenario: Scenario) -> list[Part]:
    """What `fit.calibrate` names of a probe that is given by its wires."""
    return _wanted(scenario, _drawn(scenario, None)[0])


def _wanted(scenario: Scenario, winding: Winding) -> list[Part]:
    parts = []
    for kind, member in map(Part.named, scenario.settings.fit.calibrate):
        members = winding.members(kind)
        if kind in OF_COILS and not members:
            raise scenario.error("fit.calibrate", f"{kind} needs the coils' wires in [probe]; K_n are not enough")
        if member and member not in members:
            raise scenario.error("fit.calibrate", f"{kind}: there is no '{member}'; {suggestion(member, members)}")
        parts += [Part(kind, name) for name in members if member in ("", name)]
    return list(dict.fromkeys(parts))


def _stated_size(scenario: Scenario, part: Part) -> float:
    """From `fit.calibration_prior`, or else from the imperfection that the part measures. It is 0 if neither says."""
    variance = 0.0
    for key, _, entry in scenario.settings.imperfections.entries():
        if CALIBRATED_AS.get(key) == part.kind and entry.on in (None, part.member) and entry.per in (None, "probe"):
            along_axis = AXES.index(part.member) if part.kind == "winding_offset" else ()
            spread, mean = (each[along_axis] for each in np.broadcast_arrays(entry.spread, entry.mean))
            variance += float(spread**2 + mean**2) * bool(spread)
    return scenario.settings.fit.calibration_prior.stated.get(part.kind, variance**0.5)


def _scale_setters(scenario: Scenario, setup: FitSetup, winding: Winding, known: set[Kind]) -> list[Part]:
    """Where all gains or all areas are asked for, and none is `known`, the absolute channel and its first coil."""
    absolute = int(np.abs(setup.sensitivity[:, setup.main_order - 1]).argmax())
    candidates = [Part("channel_gain", winding.channels[absolute])]
    if winding.coils:
        weights = scenario.need("probe").weights[absolute]
        candidates.append(Part("coil_area", winding.coils[np.abs(weights).argmax()]))
    return [part for part in candidates if part.kind in scenario.settings.fit.calibrate and part.kind not in known]


def _reference(scenario: Scenario, setup: FitSetup) -> ReferenceMagnet | None:
    magnet = scenario.settings.magnet
    if magnet is None or (magnet.u_main_field is None and magnet.u_harmonics is None):
        return None
    if setup.integrated and magnet.u_main_field:
        raise scenario.error("magnet.u_main_field", "cannot be used with a lab's file that gives integrals, in T m")
    basis, orders = scenario.basis(), setup.orders
    in_tesla = np.asarray(conversion_matrix(setup.basis, basis, orders)).reshape(2, orders, -1)
    in_tesla = in_tesla * np.asarray(basis.shares(orders))[:, None]
    main = int(magnet.skew), magnet.main_order - 1
    stated = {harmonic_index(name): units for name, units in magnet.harmonics.items()}
    if isinstance(magnet.u_harmonics, dict):
        spreads = {harmonic_index(name): units for name, units in magnet.u_harmonics.items()}
    else:
        spreads = dict.fromkeys(np.ndindex(2, orders), magnet.u_harmonics) if magnet.u_harmonics else {}
    known = [index for index in spreads if index != main and index[1] < orders and index not in setup.zero]
    deviations = [in_tesla[index] - UNIT * stated.get(index, 0.0) * in_tesla[main] for index in known]
    main_field = None
    if magnet.u_main_field:
        value = scenario.need("magnet.main_field")
        main_field = value, abs(value) * magnet.u_main_field
    relative = UNIT * np.array([spreads[index] for index in known])
    return ReferenceMagnet(in_tesla[main], main_field, np.reshape(deviations, (-1, 2 * orders)), relative)

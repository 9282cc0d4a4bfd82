"""For each kind of warning, the keys of a scenario that would mend it. The likeliest comes first."""

from bench.notices import Code

_ALIGNMENT = ("fit.zero", "fit.offset", "fit.roll")
_GEOMETRY = ("probe.coils", "probe.channels")

MENDS: dict[Code, tuple[str, ...]] = {
    # Reading a file
    "partial-turn": ("acquisition.steps",),
    "unused-columns": ("probe.channels",),
    "closing-flux-inferred": ("input.signal",),
    "main-harmonic-guessed": ("magnet.main_order", "analysis.normalisation"),
    "wrong-steps": ("acquisition.steps",),
    "current-uncertain": ("input.columns.current",),
    "time-uncertain": ("analysis.drift",),
    "numbered-from-zero": ("input.first_order",),
    # The turns
    "no-sound-turn": ("acquisition.steps", "input.direction"),
    "steps-slipped": ("acquisition.steps",),
    "dead-channel": ("probe.channels",),
    "no-turn-scatter": ("acquisition.noise",),
    "plateau": ("analysis.plateaus",),
    "lag-corrected": ("analysis.current_lag",),
    "lag-suspected": ("analysis.current_lag",),
    "not-proportional": ("analysis.ramp", "input.columns.current"),
    "ramp-corrected": ("analysis.ramp",),
    "ramp-not-corrected": ("analysis.ramp",),
    "ramp-left-out": ("analysis.plateaus",),
    # The fit
    "offset-undetermined": ("fit.zero", "fit.offset"),
    "roll-undetermined": ("fit.zero", "fit.roll"),
    "position-undetermined": ("fit.reference_position",),
    "harmonics-undetermined": ("fit.orders", *_GEOMETRY),
    "not-converged": (*_ALIGNMENT, "probe.offset"),
    "channels-disagree": (*_GEOMETRY, "imperfections.wire_position"),
    "weak-main-field": ("magnet.main_order",),
    "large-roll": ("probe.roll", "magnet.skew", "input.signal"),
    "orders-chosen": ("fit.orders",),
    "bend-ignored": ("fit.analysis",),
    "basis-approximate": ("magnet.basis",),
    "positions-as-stated": ("fit.reference_position",),
    "positions-apart": ("positions",),
    "positions-misplaced": ("fit.reference_position", "fit.position_prior"),
    "extrapolated": ("magnet.semi_axes",),
    "blending-truncated": ("fit.method",),
    "poor-fit": ("fit.orders", *_GEOMETRY, "imperfections.wire_position"),
    "signal-beyond-orders": ("fit.orders",),
    # Doubts about a result
    "large-skew": ("fit.roll", "probe.roll", "magnet.skew"),
    "field-too-large": ("input.units.signal", "probe.length", "probe.coils"),
    "other-order-dominates": ("magnet.main_order", "acquisition.steps"),
    "wrong-signal": ("input.signal",),
    "far-centre": ("fit.offset", "probe.offset"),
    # Calibration and reversals
    "calibration-undetermined": ("fit.calibrate",),
    "calibration-relative": ("magnet.u_main_field",),
    "calibration-incomplete": ("fit.calibrate",),
    "repeatability-assumed": ("reversals",),
    "repeatability-exceeded": ("reversals",),
    "near-limit": ("limits",),
    # Uncertainty and G
    "imperfections-left-out": _ALIGNMENT,
    "imperfections-exceeded": ("imperfections.wire_position", "imperfections.coil_area"),
    "nothing-varies": ("acquisition.noise", "imperfections.wire_position"),
    "orders-fixed": ("fit.orders",),
    "linear-untrusted": ("imperfections.wire_position", "imperfections.offset"),
    "coil-blind": ("probe.coils",),
    # Reconstructions
    "station-missing": ("stations.count", "stations.spacing"),
    "station-left-out": ("stations.screen",),
    "point-left-out": ("sensors.hall.noise",),
    "outside-bore": ("magnet.bore_radius",),
    "bore-assumed": ("magnet.bore_radius",),
    "design-differs": ("magnet.conductors", "magnet.map"),
    "design-scaled": ("magnet.conductors", "magnet.map"),
    "fringe-not-covered": ("orbit.range",),
    "readings-scatter": ("magnet.bend_radius", "stations.placement", "imperfections.offset"),
    "alignment-not-fitted": _ALIGNMENT,
    # Designs
    "target-missed": ("design.targets", "design.board", "magnet.bore_radius"),
    "target-below-floor": ("design.targets", "design.offset_tolerance"),
    "probe-blind": ("design.board.layout",),
}
"""Most others are about the measurement itself, such as a faulty turn."""


def keys_for(code: Code) -> tuple[str, ...]:
    return MENDS.get(code, ())

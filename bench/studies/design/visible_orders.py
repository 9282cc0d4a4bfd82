"""Which harmonics a design can measure, once its probe has changed."""

from dataclasses import replace

import numpy as np

from bench.errors import bad_key
from bench.sensors.sensitivity import vanishing
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.layout import layout
from bench.studies.design.space import DesignSpace
from bench.studies.design.targets import FIELD, Targets
from bench.studies.fit.setup import FitSetup


def with_visible_orders(
    name: str, model: ErrorModel, setup: FitSetup, space: DesignSpace, targets: Targets
) -> ErrorModel:
    """The model that also fits orders to which only the stated probe is blind. No target may be left blind."""
    analysis, assumed = model.analysis, setup.assumed
    free = np.reshape(analysis.free, (2, -1))
    if not (free | assumed).all():
        nudged = space.start + np.random.default_rng(0).uniform(0.01, 0.02, len(space))
        probe = layout(space.candidate(nudged)).probe
        sizes = np.abs(probe.sensitivity(analysis.orders, analysis.basis.reference_radius)).max(axis=0)
        free = (free | ~vanishing(sizes)) & ~assumed

    seen = np.append(free, (free | assumed).all())
    unseen = [target for target, index in zip(targets.names, targets.indices, strict=True) if not seen[index]]
    if not free[analysis.main]:
        unseen = ["the main harmonic"]
    if unseen:
        what = "every order" if unseen[0] == FIELD else unseen[0]
        raise bad_key(name, "design.vary", f"the probe does not see {what}, and nothing that may vary changes that")
    return replace(model, analysis=replace(analysis, free=tuple(free.ravel().tolist())))

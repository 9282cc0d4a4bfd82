"""A probe that was put in from the other end, which is to say turned by 180 degrees about the vertical.

Seen in the magnet, its winding is mirrored in x and turns backward. Read from the last step to the first, its turns
are exactly those of the mirrored winding turning forward. Every study works with that forward twin, and so in the
magnet's frame. Each function here is its own inverse.
"""

from dataclasses import replace

from bench.fields.convert import from_other_end
from bench.signals.measurement import LabSetup, Measurement, PerStep, Record, turning_forward


def mirrored_lab(lab: LabSetup) -> LabSetup:
    """With the K_n of the `mirrored` winding."""
    return replace(lab, sensitivity={name: -from_other_end(values) for name, values in lab.sensitivity.items()})


def read_backward(measurement: Measurement) -> Measurement:
    """What the forward twin of the probe measured. No reading is copied."""
    return replace(
        measurement,
        records={name: _backward(record) for name, record in measurement.records.items()},
        tables={name: replace(each, values=from_other_end(each.values)) for name, each in measurement.tables.items()},
    )


def _backward(record: Record) -> Record:
    def last_first(values: PerStep | None) -> PerStep | None:
        return None if values is None else values[:, ::-1]

    forward = ~turning_forward(record)
    return replace(
        record,
        increments={name: values[:, ::-1] for name, values in record.increments.items()},
        durations=last_first(record.durations),
        current=last_first(record.current),
        forward=None if forward.all() else forward,
    )

"""The JSON keys of `inspect`."""

from bench.formats.inspection.result import Inspection
from bench.formats.results.warning_keys import warning_keys


def inspection_record(found: Inspection) -> dict[str, object]:
    return {
        "source": found.source,
        "status": "ok",
        **warning_keys(found.warnings),
        "kind": found.kind,
        "layout": found.layout,
        "columns": [column._asdict() for column in found.columns],
        "facts": found.facts,
        "unknown": found.unknown,
        "scenario": found.scenario,
    }

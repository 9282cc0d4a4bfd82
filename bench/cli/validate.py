"""`coilbench validate`."""

import bench
from bench.cli.common import JsonFlag, ScenarioArgument, show, show_json, warn


def validate(scenario: ScenarioArgument, json: JsonFlag = False) -> None:
    """Set the simulated G matrix beside the analytic one."""
    result = bench.validate(scenario)

    from bench.formats.results.run import validation_record
    from bench.report.validation import validation_blocks

    warn(result.warnings)
    if json:
        show_json(validation_record(result))
    else:
        show(validation_blocks(result))

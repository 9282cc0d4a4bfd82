"""`coilbench validate`."""

import bench
from bench.cli.common import JsonFlag, ScenarioArgument, show, show_json, warn


def validate(scenario: ScenarioArgument, json: JsonFlag = False) -> None:
    """Set the simulated G matrix beside the analytic one."""
    result = bench.validate(scenario)

    from bench.formats.results.run import validation_record
    from bench.report.study_tables import first_order_verdict, validation_tables

    warn(result.warnings)
    if json:
        show_json(validation_record(result))
    else:
        show(*validation_tables(result), first_order_verdict(result))

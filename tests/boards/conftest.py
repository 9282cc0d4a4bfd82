import os
import re
import subprocess

import pytest

_SYSTEM_PYTHON = os.environ.get("COILBENCH_KICAD_PYTHON", "/usr/bin/python3")
_CHECK = """
import sys, pcbnew
for path in sys.argv[1:]:
    pcbnew.WriteDRCReport(pcbnew.LoadBoard(path), path + ".txt", pcbnew.EDA_UNITS_MILLIMETRES, True)
"""


@pytest.fixture(scope="session")
def design_rule_check(tmp_path_factory):
    """KiCad's own check of some boards. For each, the numbers of violations and of unconnected pads, and its report."""
    settings = {"PATH": os.environ["PATH"], "HOME": str(tmp_path_factory.mktemp("kicad"))}

    def run(*arguments):
        return subprocess.run(
            [_SYSTEM_PYTHON, "-c", *map(str, arguments)], env=settings, capture_output=True, text=True
        )

    def check(*boards):
        done = run(_CHECK, *boards)
        assert done.returncode == 0, done.stderr
        reports = [board.with_name(board.name + ".txt").read_text() for board in boards]
        return [(*map(int, re.findall(r"Found (\d+) (?:DRC viol|unconnected)", text)), text) for text in reports]

    if not os.path.exists(_SYSTEM_PYTHON) or run("import pcbnew").returncode:  # noqa: PTH110
        reason = f"{_SYSTEM_PYTHON} has no pcbnew; install Debian's kicad, or set COILBENCH_KICAD_PYTHON"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return check

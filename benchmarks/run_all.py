"""Run every benchmark, or those named, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path


def main() -> None:
    scripts = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.py"))}
    names = sys.argv[1:] or [name for name in scripts if name not in ("figures", "run_all", "timing")]
    if unknown := set(names) - set(scripts):
        sys.exit(f"no such benchmark: {', '.join(unknown)}; there are: {', '.join(scripts)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, scripts[name]], check=False).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

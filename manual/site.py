"""Building the site."""

import subprocess
import sys
from pathlib import Path


def build_site(source: Path, folder: Path) -> subprocess.CompletedProcess[str]:
    """Into `folder`/site. It fails on a link to no page or heading, and on a page that the README does not list."""
    options = ["--quiet", "--fresh-env", "--fail-on-warning", "--conf-dir", Path(__file__).parent]
    command = [sys.executable, "-m", "sphinx", *options, "--doctree-dir", folder / "doctrees", source, folder / "site"]
    return subprocess.run(command, capture_output=True, text=True, check=False)

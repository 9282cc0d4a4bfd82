"""The tools that write the manual's generated pages and pictures, run its examples, and build its site."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"

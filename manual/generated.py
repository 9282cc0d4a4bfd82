"""The pages that are written from the code and from the recorded figures. They are committed, to be read as files."""

from pathlib import Path

from bench.report.key_reference import key_reference
from manual import DOCS
from manual.library_reference import library_page
from manual.measured import measured_page
from manual.reference import commands_page, formats_page


def generated_pages() -> dict[Path, str]:
    return {
        DOCS / "keys.md": key_reference() + "\n",
        DOCS / "reference" / "commands.md": commands_page(),
        DOCS / "reference" / "formats.md": formats_page(),
        DOCS / "reference" / "library.md": library_page(),
        DOCS / "validation.md": measured_page("validation"),
        DOCS / "performance.md": measured_page("performance"),
    }

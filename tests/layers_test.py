"""The source keeps to the map in docs/development.md."""

import graphlib
import re
import unittest
from pathlib import Path

from program_testing import SOURCE

LAYERS = ("bench", "plugin", "mapping", "kvraid", "devices")


def rows_of_the_map() -> list[str]:
    """Folders and headers, from the top down."""
    page = (SOURCE / "docs/development.md").read_text()
    section = page.split("## The map")[1].split("\n## ")[0]
    return re.findall(r"^\| `([\w/.]+)` \|", section, flags=re.MULTILINE)


def includes() -> dict[Path, list[Path]]:
    """For each source file, the project's headers that it includes."""
    return {
        path.relative_to(SOURCE): [
            Path(name)
            for name in re.findall(r'^#include "(.*)"', path.read_text(), re.MULTILINE)
            if (SOURCE / name).exists()
        ]
        for layer in LAYERS
        for pattern in ("*.h", "*.cc")
        for path in (SOURCE / layer).rglob(pattern)
    }


class LayersTest(unittest.TestCase):
    def setUp(self) -> None:
        self.rows = rows_of_the_map()

    def row_of(self, path: Path) -> int:
        folder = "/".join(path.parent.parts[:2]) + "/"
        header = str(path.with_suffix(".h"))
        row = header if header in self.rows else folder
        self.assertIn(row, self.rows, f"the map has no row for {path}")
        return self.rows.index(row)

    def test_every_row_has_code(self) -> None:
        used = {self.rows[self.row_of(path)] for path in includes()}
        self.assertEqual(used, set(self.rows))

    def test_nothing_includes_from_a_row_above_it(self) -> None:
        upward = [
            f"{path} includes {header}"
            for path, headers in includes().items()
            for header in headers
            if self.row_of(header) < self.row_of(path)
        ]
        self.assertEqual(upward, [])

    def test_no_files_depend_on_each_other(self) -> None:
        """A header and its source file count as one."""
        order: graphlib.TopologicalSorter[Path] = graphlib.TopologicalSorter()
        for path, headers in includes().items():
            own = path.with_suffix(".h")
            order.add(own, *(header for header in headers if header != own))
        order.prepare()  # It raises CycleError, with the files.


if __name__ == "__main__":
    unittest.main()

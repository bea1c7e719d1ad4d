"""The manual agrees with the command."""

import json
import re
import unittest

from program_testing import BIN, SOURCE, ProgramTest


class DocsTest(ProgramTest):
    def test_options_page_has_the_table_in_the_code(self) -> None:
        page = (SOURCE / "docs/options.md").read_text()
        rows = self.execute(BIN / "kvraid", "options").stdout.splitlines()[1:]
        self.assertTrue(rows)
        for row in rows:
            name, *cells = re.split(r" {2,}", row.strip())
            self.assertIn(f"| `{name}` | {' | '.join(cells)} |", page)

    def test_links_lead_somewhere(self) -> None:
        links = 0
        for page in [SOURCE / "README.md", *(SOURCE / "docs").glob("*.md")]:
            for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
                self.assertTrue((page.parent / target).exists(), f"{page}: {target}")
                links += 1
        self.assertGreater(links, 0)

    def test_plan_offers_the_default_geometry_for_six_devices(self) -> None:
        plan: list[str] = [str(BIN / "kvraid"), "plan", "--devices", "6", "--size"]
        rows = json.loads(self.execute(*plan, "4T", "--json").stdout)["geometries"]
        self.assertIn((4, 2), [(row["data"], row["parity"]) for row in rows])
        self.assertIn("not a size", self.execute(*plan, "big", status=2).stderr)


if __name__ == "__main__":
    unittest.main()

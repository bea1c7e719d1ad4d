"""The manual agrees with the command."""

import json
import re
import unittest

from program_testing import BIN, SOURCE, ProgramTest


def anchors_of(page: str) -> list[str]:
    headings = re.findall(r"^#+ (.*)", page.lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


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
            for name, anchor in re.findall(
                r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()
            ):
                target = page.parent / name if name else page
                self.assertTrue(target.exists(), f"{page}: {name}")
                if anchor:
                    self.assertIn(anchor, anchors_of(target.read_text()), page)
                links += 1
        self.assertGreater(links, 0)

    def test_plan_offers_the_default_geometry_for_six_devices(self) -> None:
        plan: list[str] = [str(BIN / "kvraid"), "plan", "--devices", "6", "--size"]
        rows = json.loads(self.execute(*plan, "4T", "--json").stdout)["geometries"]
        self.assertIn((4, 2), [(row["data"], row["parity"]) for row in rows])
        self.assertIn("not a size", self.execute(*plan, "big", status=2).stderr)


if __name__ == "__main__":
    unittest.main()

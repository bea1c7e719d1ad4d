"""The commands in the manual work as they are written.

Each block of shell runs in a scratch directory, which stands in for the root of
the file system. Files there take the place of drives, and sizes are made small.
"""

import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from program_testing import BIN, SOURCE

# These need more than files, or build or test the project itself.
NOT_RUN_HERE = re.compile(
    r"\./dev |sudo |cmake |cpack |git clone |ln -s |systemctl |systemd-escape "
    r"|rados://|--flagfile=|simulator_test|^#|^$"
)
# What the examples take for granted: an array, a database on it, and one off it.
PREPARATION = """
mkdir -p srv dev tmp var/lib/app mnt/{a..g} mnt/backup
truncate -s 64M dev/nvme{0..8}n1
kvraid create srv/array --size 64M mnt/{a..f}/kv
ldb --db=var/lib/app/db --create_if_missing put key value
kvraid import var/lib/app/db srv/array/db
ln -sfr mnt/a/kv dev/nvme0n1
"""
BEFORE_CREATING = "rm -rf srv/array mnt/*/kv dev/*; truncate -s 64M dev/nvme{0..8}n1\n"


def blocks() -> list[tuple[str, str]]:
    """Each page's name with each of its blocks, less the lines that are not run."""
    found = []
    for page in [SOURCE / "README.md", *sorted((SOURCE / "docs").glob("*.md"))]:
        text = page.read_text().replace("\\\n", "")
        inline = re.findall(r"`(kvraid \w+ /srv/array[^`]*)`", text)
        for block in [*re.findall(r"```sh\n(.*?)```", text, re.DOTALL), *inline]:
            lines = [
                line for line in block.splitlines() if not NOT_RUN_HERE.search(line)
            ]
            if lines:
                found.append((page.name, "\n".join(lines)))
    return found


def confined(script: str) -> str:
    """With every absolute path made to start at the working directory."""
    script = re.sub(r"(?m)^(?=kvraid create /srv)", BEFORE_CREATING, script)
    script = re.sub(r"--size \dG", "--size 64M", script)
    script = re.sub(r"(kvraid monitor \S+)", r"\1 --once", script)
    script = re.sub(r"(?m)^(?=kvraid destroy )", "echo yes | ", script)
    return re.sub(r"(?<![\w}.*/:])(\w+://)?/", r'\1"$PWD"/', script)


class ManualTest(unittest.TestCase):
    def test_every_example_succeeds(self) -> None:
        examples = blocks()
        self.assertGreater(len(examples), 15)
        for page, block in examples:
            with (
                self.subTest(page=page, block=block),
                tempfile.TemporaryDirectory(dir=BIN.parent) as scratch,
            ):
                root = Path(scratch)
                (root / "build").symlink_to(BIN.parent)
                (root / "bench").symlink_to(SOURCE / "bench")
                script = PREPARATION + confined(block)
                done = subprocess.run(
                    ["bash", "-euxo", "pipefail", "-c", script],
                    cwd=root,
                    env={**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"},
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    errors="replace",
                    check=False,
                )
                self.assertEqual(done.returncode, 0, done.stderr[-2000:])


if __name__ == "__main__":
    unittest.main()

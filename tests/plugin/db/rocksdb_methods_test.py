"""Every method of the installed RocksDB that could pass KVRAID by is classified."""

import configparser
import os
import re
import unittest
from pathlib import Path

from program_testing import SOURCE

HEADERS = Path(os.environ["KVRAID_ROCKSDB_INCLUDE"]) / "rocksdb"
# What is classified as one of these must be in the section's sources.
DEFINED = {"own", "forwarded", "hooked"}
KINDS = DEFINED | {"default", "refused", "harmless", "raw"}


def code_of(path: Path) -> str:
    """Without comments and directives, so with the code of every version."""
    return re.sub(r"(?://|\n#)[^\n]*|/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)


def virtual_methods(code: str, name: str) -> set[str]:
    """Those that the class itself declares, and not a class within it."""
    start = re.search(rf"\b(?:class|struct) {name}\b[^;{{]*{{", code)
    depth, outermost = 1, ""
    for character in code[start.end() :] if start else "":
        depth += {"{": 1, "}": -1}.get(character, 0)
        if depth == 0:
            break
        outermost += character if depth == 1 else ""
    return set(re.findall(r"\bvirtual\b[^(;~]*?(\w+)\s*\(", outermost))


def takers_of_a_database(code: str) -> set[str]:
    """The functions that are given a DB, and so can reach its tree."""
    return set(re.findall(r"(\w+)\([^();]*?\b(?:Stackable)?DB\*[ ,)]", code))


class MethodsTest(unittest.TestCase):
    def setUp(self) -> None:
        self.table = configparser.ConfigParser()
        self.table.read_string(Path(__file__).with_name("rocksdb_methods.ini").read_text())

    def classified(self, section: str, kinds: set[str]) -> set[str]:
        return {n for kind in kinds for n in self.table[section].get(kind, "").split()}

    def declared(self, section: str) -> set[str]:
        paths = [p for g in self.table[section]["headers"].split() for p in HEADERS.glob(g)]
        code = "".join(code_of(path) for path in paths)
        if section == "functions":
            return takers_of_a_database(code) - self.declared("EventListener")
        return {m for name in section.split() for m in virtual_methods(code, name)}

    def test_none_is_unclassified(self) -> None:
        for section in self.table.sections():
            with self.subTest(section):
                declared = self.declared(section)
                self.assertNotEqual(declared, set())
                self.assertEqual(declared - self.classified(section, KINDS), set())

    def test_the_table_agrees_with_the_sources(self) -> None:
        for section in self.table.sections():
            sources = self.table[section]["sources"].split()
            code = "".join(code_of(SOURCE / source) for source in sources)
            defined = set(re.findall(r"[\w*&>]\s+(?:\w+::)?(\w+)\([^;{]*\)[^;{]*[{;]", code))
            with self.subTest(section):
                self.assertEqual(self.classified(section, DEFINED) - defined, set())

    def test_a_new_method_would_be_noticed(self) -> None:
        code = """class DB { class Inner { virtual void Hidden(); };
                  virtual ~DB(); virtual std::unique_ptr<Thing>
                  NewThing(const Options& options = {}) { return Other(); } };"""
        self.assertEqual(virtual_methods(code, "DB"), {"NewThing"})
        self.assertEqual(takers_of_a_database("Status Peek(int n,\n DB* db);"), {"Peek"})


if __name__ == "__main__":
    unittest.main()

"""Starts a Ceph cluster in a temporary directory, tests on it, and stops it."""

import argparse
import os
import signal
import sys
import tempfile
import unittest
from pathlib import Path

from cluster import Cluster


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev test-ceph", description=__doc__)
    parser.add_argument("--bin", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--measure", action="store_true", help="compare with rados bench instead")
    parser.add_argument("names", nargs="*", help="run only tests with these in their names")
    arguments = parser.parse_args()
    os.environ["KVRAID_BIN"] = str(arguments.bin.resolve())
    sys.path.append(str(Path(__file__).resolve().parents[1] / "support"))
    # These read KVRAID_BIN as they are imported.
    import ceph_test
    import rates

    # unittest would take SystemExit for one test's error, and go on to the next.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="kvraid-ceph-", dir=os.environ.get("TMPDIR", "/var/tmp")) as root:
        cluster = ceph_test.CephTest.cluster = Cluster(Path(root))
        try:
            cluster.start()
            if arguments.measure:
                rates.compare()
                return 0
            loader = unittest.TestLoader()
            loader.testNamePatterns = [f"*{name}*" for name in arguments.names] or None
            result = unittest.TextTestRunner(verbosity=2).run(loader.loadTestsFromModule(ceph_test))
            return 0 if result.wasSuccessful() and result.testsRun > 0 else 1
        finally:
            cluster.stop()


if __name__ == "__main__":
    sys.exit(main())

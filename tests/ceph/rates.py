"""Load and get rates of arrays on the cluster, beside those of rados bench."""

import json
import re
import subprocess
import tempfile

from cluster import OSDS, Cluster
from program_testing import BIN

SECONDS = "15"
THREADS = "16"
VALUE_SIZE = 4000
RECORDS = 300_000
GETS = 20_000


def rados_bench(cluster: Cluster, pool: str, size: int, mode: str) -> float:
    """Objects a second."""
    words = ["--pool", pool, "--namespace", f"bench{size}", "bench", SECONDS, mode]
    if mode == "write":
        words += ["-b", str(size), "--no-cleanup"]
    output = cluster.run("rados", *words, "-t", THREADS)
    count = re.findall(r"Total (?:writes|reads) made: +(\d+)", output)[0]
    return int(count) / float(re.findall(r"Total time run: +([\d.]+)", output)[0])


def measure_array(words: list[str]) -> tuple[float, float]:
    """Puts a second, and then uncached gets a second."""
    with tempfile.TemporaryDirectory() as directory:
        words = ["-dir", f"{directory}/array", "-threads", THREADS, "-json", *words]
        for setting in [
            f"recordcount={RECORDS}",
            f"operationcount={GETS}",
            "fieldcount=1",
            f"fieldlength={VALUE_SIZE}",
            "readproportion=1",
            "updateproportion=0",
            "requestdistribution=uniform",
            "cachesize=16M",
        ]:
            words += ["-p", setting]

        def run(phase: str) -> float:
            command = [str(BIN / "kvraid-bench"), "ycsb", phase, "kvraid", *words]
            output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            return float(json.loads(output)[phase]["overall"]["throughput"])

        return run("load"), run("run")


def compare(cluster: Cluster) -> None:
    def report(name: str, size: int, writes: float, reads: float) -> None:
        line = f"{name:44}{writes:9.0f}{writes * size / 1e6:8.1f}{reads:9.0f}"
        print(line, flush=True)

    print(f"{'':44}{'writes/s':>9}{'MB/s':>8}{'reads/s':>9}")
    for size in (4096, 1 << 20):
        rates = [rados_bench(cluster, "coded", size, mode) for mode in ("write", "rand")]
        report(f"rados bench, 4+2 pool, {size >> 10} KiB", size, *rates)
    coded = ["-device", "rados://coded/rates", "-p", "data=1", "-p", "parity=0"]
    report("KVRAID on the 4+2 pool", VALUE_SIZE, *measure_array([*coded, "-p", "devicesize=8G"]))
    hosts = [word for n in range(OSDS) for word in ("-device", f"rados://host{n}/rates")]
    report("KVRAID 4+2 on six pools", VALUE_SIZE, *measure_array([*hosts, "-p", "devicesize=2G"]))

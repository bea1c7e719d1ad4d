"""Load and get rates of arrays on the cluster, beside those of rados bench."""

import json
import re
import statistics
import subprocess
import tempfile
from collections.abc import Iterator

from cluster import OSDS
from program_testing import BIN

ROUNDS = 3
SECONDS = "8"
THREADS = "16"
VALUE_SIZE = 4000
RECORDS = 300_000
GETS = 10_000


def run_client(*command: str) -> str:
    """Its output. In a session of its own, Linux schedules it apart from Ceph.

    Otherwise a thread that the client's others wait for queues behind those of
    the OSDs, which a real cluster has on other machines.
    """
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, start_new_session=True
    ).stdout


def rados_bench(namespace: str, size: int) -> tuple[float, float]:
    """Objects written a second, and then objects read a second."""

    def run(*mode: str) -> float:
        words = ["--pool", "coded", "--namespace", namespace, "bench", SECONDS, *mode]
        output = run_client("rados", *words, "-t", THREADS)
        count = re.findall(r"Total (?:writes|reads) made: +(\d+)", output)[0]
        return int(count) / float(re.findall(r"Total time run: +([\d.]+)", output)[0])

    return run("write", "-b", str(size), "--no-cleanup"), run("rand")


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
            output = run_client(str(BIN / "kvraid-bench"), "ycsb", phase, "kvraid", *words)
            return float(json.loads(output)[phase]["overall"]["throughput"])

        return run("load"), run("run")


def measure_round(name: str) -> Iterator[tuple[str, int, float, float]]:
    """For each contender, its name, the size of its values, and its two rates."""
    for size in (16 << 10, 1 << 20):  # It writes no less than a stripe.
        rates = rados_bench(f"{name}-{size}", size)
        yield f"rados bench, 4+2 pool, {size >> 10} KiB", size, *rates
    coded = ["-device", f"rados://coded/{name}", "-p", "data=1", "-p", "parity=0"]
    yield "KVRAID on the 4+2 pool", VALUE_SIZE, *measure_array([*coded, "-p", "devicesize=8G"])
    hosts = [word for n in range(OSDS) for word in ("-device", f"rados://host{n}/{name}")]
    yield "KVRAID 4+2 on six pools", VALUE_SIZE, *measure_array([*hosts, "-p", "devicesize=2G"])


def compare() -> None:
    """The contenders take turns, since the cluster's speed drifts."""

    def report(name: str, size: int, writes: float, reads: float) -> None:
        line = f"{name:44}{writes:9.0f}{writes * size / 1e6:8.1f}{reads:9.0f}"
        print(line, flush=True)

    def heading(title: str) -> None:
        print(f"{title:44}{'writes/s':>9}{'MB/s':>8}{'reads/s':>9}")

    results: dict[tuple[str, int], list[tuple[float, float]]] = {}
    for number in range(1, ROUNDS + 1):
        heading(f"Round {number}")
        for name, size, writes, reads in measure_round(f"round{number}"):
            report(name, size, writes, reads)
            results.setdefault((name, size), []).append((writes, reads))
    heading("Medians")
    for (name, size), rounds in results.items():
        all_writes, all_reads = zip(*rounds)
        report(name, size, statistics.median(all_writes), statistics.median(all_reads))

"""A Ceph cluster on loopback: one monitor, and six OSDs on files.

Its pool `coded` is erasure-coded 4+2 over all of them. The pools `host0` to
`host5` each keep one copy, on the OSD of that number.
"""

import json
import os
import signal
import socket
import subprocess
import time
import uuid
from pathlib import Path

OSDS = 6

CONFIGURATION = """\
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
keyring = {root}/keyring
run dir = {root}
crash dir = {root}
log file = {root}/$name.log
mon cluster log file = {root}/cluster.log
admin socket =
mon data = {root}/mon
mon data avail crit = 0
osd data = {root}/$name
osd crush update on start = false
osd class update on start = false
osd pool default size = 1
osd pool default pg autoscale mode = off
bluestore block size = 8G
paxos propose interval = 0.05

[client]
log file =
"""


class Cluster:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.configuration = root / "ceph.conf"
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}

    def run(self, program: str, *words: str | Path) -> str:
        command: list[str | Path] = [program, "--conf", self.configuration, *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
        if done.returncode != 0:
            raise RuntimeError(f"{command} failed: {done.stderr}")
        return done.stdout

    def ceph(self, line: str) -> str:
        return self.run("ceph", *line.split())

    def start(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        fsid = uuid.uuid4()
        text = CONFIGURATION.format(fsid=fsid, port=port, root=self.root)
        self.configuration.write_text(text)
        os.environ["CEPH_CONF"] = str(self.configuration)
        os.environ.pop("CEPH_ARGS", None)
        (self.root / "keyring").touch()
        monmap = self.root / "monmap"
        address = f"[v2:127.0.0.1:{port}]"
        self.run("monmaptool", "--create", f"--fsid={fsid}", "--addv", "a", address, monmap)
        self.run("ceph-mon", "--mkfs", "--id", "a", "--monmap", monmap)
        self.start_daemon("mon.a", f"--public-addrv={address}")
        for number in range(OSDS):
            self.add_osd(number)
        self.ceph("osd erasure-code-profile set coded k=4 m=2")
        self.ceph("osd pool create coded 16 16 erasure coded")
        for pool in ["coded", *(f"host{number}" for number in range(OSDS))]:
            self.await_pool(pool)

    def add_osd(self, number: int) -> None:
        identity, host = uuid.uuid4(), f"host{number}"
        self.ceph(f"osd new {identity} {number}")
        self.ceph(f"osd crush add osd.{number} 1 root=default host={host}")
        (self.root / f"osd.{number}").mkdir()
        self.run("ceph-osd", "--mkfs", "--id", str(number), f"--osd-uuid={identity}", "--no-mon-config")
        self.start_daemon(f"osd.{number}")
        self.ceph(f"osd crush rule create-replicated {host} {host} osd")
        self.ceph(f"osd pool create {host} 4 4 replicated {host}")

    def start_daemon(self, name: str, *flags: str) -> None:
        kind, identity = name.split(".")
        # The first words end it if this process is killed.
        command = ["setpriv", "--pdeathsig", "KILL", f"ceph-{kind}", "--foreground"]
        self.daemons[name] = subprocess.Popen(
            [*command, "--conf", self.configuration, "--id", identity, *flags],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def await_pool(self, pool: str) -> None:
        """A listing asks every placement group, and waits until each is active."""
        self.run("rados", "--pool", pool, "ls")

    def signal(self, number: int, which: signal.Signals) -> None:
        self.daemons[f"osd.{number}"].send_signal(which)

    def heal(self) -> None:
        """Brings back the OSDs that were killed or stopped."""
        for number in range(OSDS):
            self.signal(number, signal.SIGCONT)
            if self.daemons[f"osd.{number}"].poll() is not None:
                self.start_daemon(f"osd.{number}")
        for number in range(OSDS):
            self.await_pool(f"host{number}")
        while json.loads(self.ceph("osd stat --format json"))["num_up_osds"] < OSDS:
            time.sleep(0.5)
        self.await_pool("coded")

    def stop(self) -> None:
        for daemon in self.daemons.values():
            daemon.kill()
            daemon.wait()

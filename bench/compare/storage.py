"""Backing files, the loop devices on them, and the RAID and file system above.

Nothing here takes a device from the caller: it writes only to those it made.
"""

import fcntl
import os
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from plan import DEVICES, MIB, Layout
from programs import Failure, check_interrupt, run

# Discards, and the zeroing of inode tables, would make holes in the files.
_EXT4_FORMAT = "nodiscard,lazy_itable_init=1,lazy_journal_init=1"
_EXT4_MOUNT = "noatime,nodiscard,noinit_itable"
_WRITE_BACK_SECONDS = 30


class BackingFiles:
    """Files that are written in full once, and then serve every contender."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.paths = [directory / f"device-{i}.img" for i in range(DEVICES)]
        self.paths.append(directory / "host.img")

    def fits(self, sizes: Sequence[int]) -> bool:
        """Whether they can grow to these sizes and leave a tenth of the room."""
        held = [path.stat().st_size if path.exists() else 0 for path in self.paths]
        room = shutil.disk_usage(self.directory).free + sum(held)
        needed = sum(max(pair) for pair in zip(held, sizes))
        return needed <= max(0.9 * room, sum(held))

    def grow(self, sizes: Sequence[int]) -> None:
        # Not zeros, which a virtual disk may keep as holes.
        block = os.urandom(4 * MIB)
        for path, size in zip(self.paths, sizes):
            with path.open("ab") as file:
                while file.tell() < size:
                    check_interrupt()
                    file.write(block)
                file.flush()
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def backing_files(scratch: Path, keep: bool) -> Iterator[BackingFiles]:
    files = BackingFiles(scratch / "kvraid-bench-files")
    files.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as stack:
        lock = os.open(files.directory, os.O_RDONLY | os.O_NOFOLLOW)
        stack.callback(os.close, lock)
        if os.fstat(lock).st_uid != os.geteuid():
            raise Failure(f"{files.directory} belongs to another user")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"another run is using {files.directory}") from None
        try:
            yield files
        finally:
            if not keep:
                for path in files.paths:
                    path.unlink(missing_ok=True)
                with suppress(OSError):
                    files.directory.rmdir()


@contextmanager
def loop_devices(files: BackingFiles, sizes: Sequence[int]) -> Iterator[list[str]]:
    """One blank loop device, with direct I/O, on each file that is given a size."""
    files.grow(sizes)
    with ExitStack() as stack:
        devices = []
        for path, size in zip(files.paths, sizes):
            device = run(
                "losetup",
                "--find",
                "--show",
                "--direct-io=on",
                "--sizelimit",
                size,
                path,
            ).strip()
            # A device that is detached while open lasts until it is closed, so
            # it goes even if this process is killed.
            try:
                stack.callback(os.close, os.open(device, os.O_RDONLY))
            finally:
                run("losetup", "--detach", device)
            direct = Path("/sys/block", Path(device).name, "loop/dio").read_text()
            if direct.strip() != "1":
                raise Failure(f"{files.directory} does not allow direct I/O")
            run("wipefs", "--all", "--quiet", device)
            devices.append(device)
        yield devices


def raid_driver() -> str:
    """'md' where the kernel has it, else 'btrfs'."""
    for module in ("raid456", "raid10"):
        with suppress(Failure):
            run("modprobe", module)
    return "md" if Path("/proc/mdstat").exists() else "btrfs"


def _make_md(stack: ExitStack, layout: Layout, devices: list[str]) -> str:
    array = f"/dev/md/kvraid-bench-{os.getpid()}"
    level = ["--level=6"] if layout is Layout.RAID6 else ["--level=10", "--layout=n3"]
    options = ["--run", "--assume-clean", "--bitmap=none", "--chunk=64"]
    count = f"--raid-devices={len(devices)}"
    run("mdadm", "--create", array, *level, *options, count, *devices)
    # Without udev, nothing else removes the name.
    stack.callback(Path(array).unlink, missing_ok=True)
    stack.callback(run, "mdadm", "--stop", array)
    if layout is Layout.RAID6:
        name = Path(array).resolve().name
        Path("/sys/block", name, "md/stripe_cache_size").write_text("8192")
    return array


def _forget_btrfs(devices: list[str]) -> None:
    # It fails if the kernel has forgotten them already.
    with suppress(Failure):
        run("btrfs", "device", "scan", "--forget", *devices)


@contextmanager
def file_system(
    layout: Layout, driver: str, devices: list[str], mount_point: Path
) -> Iterator[None]:
    with ExitStack() as stack:
        mount_point.mkdir()
        stack.callback(mount_point.rmdir)
        source = devices[0]
        if layout is Layout.PLAIN or driver == "md":
            if layout is not Layout.PLAIN:
                source = _make_md(stack, layout, devices)
            run("mkfs.ext4", "-q", "-F", "-m", 0, "-E", _EXT4_FORMAT, source)
            kind, options = "ext4", _EXT4_MOUNT
        else:
            data = "raid6" if layout is Layout.RAID6 else "raid1c3"
            stack.callback(_forget_btrfs, devices)
            run("mkfs.btrfs", "-qfK", "-d", data, "-m", "raid1c3", *devices)
            members = "".join(f",device={device}" for device in devices)
            kind, options = "btrfs", "noatime,nodiscard" + members
        run("mount", "-t", kind, "-o", options, source, mount_point)
        stack.callback(run, "umount", mount_point)
        yield


@contextmanager
def written_back(mount_point: Path) -> Iterator[None]:
    """Writes its dirty pages back twice a minute, as Linux does by default.

    A machine that is set to keep them longer would hide what they cost.
    """
    ended = threading.Event()

    def write_back() -> None:
        while not ended.wait(_WRITE_BACK_SECONDS):
            with suppress(Failure):
                run("sync", "--file-system", mount_point)

    thread = threading.Thread(target=write_back)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()

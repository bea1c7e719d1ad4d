"""Running other programs, and being interrupted only where that is safe."""

import shlex
import signal
import subprocess
import threading
from pathlib import Path

Word = str | int | Path

_stop = threading.Event()


class Failure(Exception):
    """Something that the user is told in a sentence, without a traceback."""


class Interrupted(Exception):
    """A signal asked for the run to end."""


def defer_signals() -> None:
    """Makes signals wait for check_interrupt(), so none can cut a clean-up."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: _stop.set())


def check_interrupt() -> None:
    if _stop.is_set():
        raise Interrupted


def run(*words: Word, interruptible: bool = False) -> str:
    """Returns the program's output. It runs to its end unless interruptible."""
    command = [str(word) for word in words]
    try:
        # A session of its own keeps the terminal's Ctrl-C from it.
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,
        )
    except OSError as error:
        raise Failure(f"{command[0]}: {error.strerror}") from error
    with process:
        while True:
            try:
                output, errors = process.communicate(timeout=0.25)
                break
            except subprocess.TimeoutExpired:
                if interruptible and _stop.is_set():
                    process.kill()
                    raise Interrupted from None
    if process.returncode != 0:
        raise Failure(
            f"{errors.strip()} (status {process.returncode}"
            f" from {shlex.join(command)})"
        )
    return output

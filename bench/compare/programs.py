"""Running other programs, and being interrupted only where that is safe."""

import shlex
import signal
import subprocess
import time
from pathlib import Path

Word = str | int | Path

# A list and not an Event, whose lock a second signal would wait for in vain.
_signals: list[int] = []


class Failure(Exception):
    """Something that the user is told in a sentence, without a traceback."""


class Interrupted(Exception):
    """A signal asked for the run to end."""


def defer_signals() -> None:
    """Makes signals wait for check_interrupt(), so none can cut a clean-up."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: _signals.append(received))


def check_interrupt() -> None:
    if _signals:
        raise Interrupted


def start(*words: Word) -> subprocess.Popen[str]:
    """Starts a program in a session of its own, which keeps Ctrl-C from it."""
    try:
        return subprocess.Popen(
            [str(word) for word in words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,
        )
    except OSError as error:
        raise Failure(f"{words[0]}: {error.strerror}") from error


def run(*words: Word, interruptible: bool = False) -> str:
    """Returns the program's output. It runs to its end unless interruptible."""
    with start(*words) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=0.25)
                break
            except subprocess.TimeoutExpired:
                if interruptible and _signals:
                    process.terminate()
                    raise Interrupted from None
    if process.returncode != 0:
        raise Failure(
            f"{errors.strip()} (status {process.returncode}"
            f" from {shlex.join(map(str, words))})"
        )
    return output


def kill_after(seconds: float, *words: Word) -> None:
    """Runs a program for that long, and then kills it as `kill -9` does."""
    with start(*words) as process:
        end = time.monotonic() + seconds
        while not _signals and time.monotonic() < end:
            time.sleep(0.05)
        ended = process.poll() is not None
        process.kill()
        errors = process.communicate()[1]
    check_interrupt()
    if ended:
        raise Failure(f"{words[0]} ended before it could be killed: {errors.strip()}")

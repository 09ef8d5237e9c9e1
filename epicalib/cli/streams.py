"""Standard output and standard error may be full or closed. That must not cost a run its results."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from epicalib.cli.stand_ins import STAND_INS
from simulators import file_systems

_FAILED_STATUS = 2


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Let the block finish whatever becomes of the streams. If any text was lost, then say so and exit with 2.

    An error raised in the middle of the work would stop it, and be blamed on whichever file was being written.
    A reader that closes its pipe, as ``head`` does, has had all that it wants, so that is no loss.
    """
    originals = sys.stdout, sys.stderr
    output, errors = _GuardedStream(sys.stdout, 1), _GuardedStream(sys.stderr, 2)
    sys.stdout, sys.stderr = output, errors
    status: Any = 0
    try:
        yield
    except SystemExit as stop:
        status = stop.code
    finally:
        output.flush()
        if output.loss:
            errors.write(f"Error: {_message(output.loss)}\n")
        errors.flush()
        sys.stdout, sys.stderr = originals
        output.discard_unwritten()
        errors.discard_unwritten()
    # Status 3 promises a result on standard output, so it stands only if just the messages were lost.
    if (output.loss and status in (0, None, 3)) or (errors.loss and not status):
        status = _FAILED_STATUS
    sys.exit(status)


def _message(error: OSError) -> str:
    if error.errno == errno.EBADF:
        cause, remedy = "it is closed", "Send it to a file or a terminal."
    else:
        cause, remedy = error.strerror or str(error), "Make room for it, or send it elsewhere."
    return f"standard output: this cannot be written: {cause}.\n  {remedy} What went to --output is kept."


class _GuardedStream:
    """A text stream that keeps its first ``error``, and raises none. ``stream`` is None if it began closed."""

    def __init__(self, stream: TextIO | None, descriptor: int) -> None:
        self.error: OSError | None = None
        self._is_closed = stream is None or stream.closed
        self._stream = io.StringIO() if stream is None or stream.closed else stream
        if stream is None and not _is_open(descriptor):
            # Otherwise the next file to be opened would get this number, and with it what libraries print.
            _point_at_nothing(descriptor)
        if hasattr(self._stream, "reconfigure"):
            self._stream.reconfigure(errors=STAND_INS)

    @property
    def loss(self) -> OSError | None:
        if self.error is None or isinstance(self.error, BrokenPipeError):
            return None
        if file_systems.IS_WINDOWS and self.error.errno == errno.EINVAL:  # its word for a pipe that nobody reads
            return None
        return self.error

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # typer would write its help there, past this guard
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._is_closed and text:
            self.error = OSError(errno.EBADF, os.strerror(errno.EBADF))
            return len(text)
        with self._keeping_the_error():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._keeping_the_error():
            self._stream.flush()

    def discard_unwritten(self) -> None:
        """Python flushes the streams as it exits, and would complain of this one again."""
        if self.error and not self._is_closed:
            with suppress(OSError, ValueError):
                _point_at_nothing(self._stream.fileno())

    @contextmanager
    def _keeping_the_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


def _is_open(descriptor: int) -> bool:
    try:
        os.fstat(descriptor)
    except OSError:
        return False
    return True


def _point_at_nothing(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_WRONLY)
    if null == descriptor:
        os.set_inheritable(null, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)

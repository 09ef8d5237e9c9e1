"""The program that a worker runs: it takes tasks from its standard input, and answers on its standard output."""

from __future__ import annotations

import os
import pickle
import queue
import threading
from collections.abc import Generator
from contextlib import suppress
from typing import IO

from simulators.analysis.symbolic import messages
from simulators.analysis.symbolic.messages import Reply


def serve() -> None:
    requests, replies = _take_standard_streams()
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks), daemon=True).start()

    def reply(kind: Reply, value: object = None) -> None:
        messages.write(replies, messages.encode((kind, value)))

    while True:
        function, arguments = pickle.loads(tasks.get())
        reply(Reply.STARTED)  # only now, so that imports are not timed
        with suppress(Exception):  # sympy gives up with errors of many kinds, and the numbers do not rest on it
            result = function(*arguments)
            if isinstance(result, Generator):
                for value in result:
                    reply(Reply.RESULT, value)
            else:
                reply(Reply.RESULT, result)
        reply(Reply.FINISHED)


def _listen(requests: IO[bytes], tasks: queue.SimpleQueue[bytes]) -> None:
    """The input closes when the parent ends, however it ends. This process then ends too, even amid a task."""
    try:
        while True:
            tasks.put(messages.read(requests))
    finally:
        os._exit(0)


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes aside. A stray print would spoil a reply, and on Windows a read of stdin can block an import."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    return requests, replies

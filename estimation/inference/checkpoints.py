"""Where an estimator leaves each long step that it has finished, so that an interrupted run need not repeat it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager


class Checkpoints:
    """These keep nothing. ``estimation/results/kept_stages.py`` has those of a run with a folder.

    ``seconds_saved`` is the CPU time that the steps which were not repeated had taken.
    """

    seconds_saved = 0.0

    def stage[Value](
        self,
        name: str,
        compute: Callable[[], Value],
        classes: Sequence[type] = (),
        may_keep: Callable[[Value], bool] = lambda _: True,
    ) -> Value:
        """Return what ``compute`` gives, or what it gave under this ``name`` in an interrupted run of the same fit.

        It must hold no rows of data, and draw from no random stream that is used afterwards. It is made of numbers,
        texts, arrays, datasets, lists, tuples, dicts and the dataclasses in ``classes``.
        """
        return compute()

    @contextmanager
    def noting_an_interruption(self) -> Iterator[None]:
        """If Ctrl-C ends the block, tell the user what is kept."""
        yield


NO_CHECKPOINTS = Checkpoints()

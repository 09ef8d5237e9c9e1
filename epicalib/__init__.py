"""From health records to a calibrated compartmental model, an optimal plan and a report.

This package offers every public name of ``simulators`` and ``estimation``. Each is imported on first use.
"""

from typing import TYPE_CHECKING

import estimation
import simulators

if TYPE_CHECKING:
    from estimation import *  # noqa: F403
    from simulators import *  # noqa: F403

    __version__: str
else:
    __all__ = sorted({*simulators.__all__, *estimation.__all__})

    def __getattr__(name: str) -> object:
        if name == "__version__":
            from importlib import metadata  # slow to import

            return metadata.version("epicalib")
        for package in (simulators, estimation):
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module 'epicalib' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__", *globals()})

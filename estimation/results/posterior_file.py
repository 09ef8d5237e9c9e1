"""Writing ``posterior.nc``. xarray's own writer loads Dask, which takes longer than a small fit."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def write_posterior(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    import h5netcdf  # slow to import

    for i, (name, group) in enumerate(groups.items()):
        if _needs_no_encoding(group):
            with h5netcdf.File(path, "a" if i else "w") as file:
                _write_numbers(file.create_group(name), group)
        else:
            group.to_netcdf(path, mode="a" if i else "w", group=name, engine="h5netcdf")


def _needs_no_encoding(group: xr.Dataset) -> bool:
    """Dates, text, attributes and names that netCDF may refuse are left to xarray."""
    return (
        not group.attrs
        and set(group.coords) <= set(group.dims)
        and all(isinstance(name, str) and name and "/" not in name for name in (*group.variables, *group.dims))
        and all(each.dtype.kind in "biuf" and each.size and not each.attrs for each in group.variables.values())
    )


def _write_numbers(stored: Any, group: xr.Dataset) -> None:
    stored.dimensions = dict(group.sizes)
    for name, variable in group.variables.items():
        values = variable.values
        if values.dtype.kind == "b":  # netCDF has no such type, and this is how xarray marks it
            stored.create_variable(name, variable.dims, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        else:
            missing = np.nan if values.dtype.kind == "f" else None
            stored.create_variable(name, variable.dims, data=values, fillvalue=missing)

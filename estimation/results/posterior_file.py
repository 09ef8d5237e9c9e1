"""Writing ``posterior.nc``. xarray's own writer loads Dask, which takes longer than a small fit."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def write_posterior(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    if not all(map(_needs_no_encoding, groups.values())):
        for i, (name, group) in enumerate(groups.items()):
            group.to_netcdf(path, mode="a" if i else "w", group=name, engine="h5netcdf")
    elif groups:
        import h5py  # slow to import

        with h5py.File(path, "w", track_order=True) as file:
            for name, group in groups.items():
                _write_numbers(file.create_group(name, track_order=True), group)


def _needs_no_encoding(group: xr.Dataset) -> bool:
    """Dates, text, attributes, dimensions without labels and names that netCDF may refuse are left to xarray."""
    return (
        not group.attrs
        and set(group.coords) == set(group.dims)
        and all(isinstance(name, str) and name.strip(".") and "/" not in name for name in group.variables)
        and all(each.dtype.kind in "biuf" and each.size and not each.attrs for each in group.variables.values())
    )


def _write_numbers(stored: Any, group: xr.Dataset) -> None:
    """A netCDF-4 file is HDF5, in which each dimension is a scale."""
    for name, variable in group.variables.items():
        values = variable.values
        if values.dtype.kind == "b":  # netCDF has no such type, and this is how xarray marks it
            stored.create_dataset(name, data=values.astype(np.int8)).attrs["dtype"] = "bool"
        else:
            stored.create_dataset(name, data=values)
    for name in group.coords:
        stored[name].make_scale(name)
    for name in group.data_vars:
        for axis, dimension in zip(stored[name].dims, group.variables[name].dims, strict=True):
            axis.attach_scale(stored[dimension])

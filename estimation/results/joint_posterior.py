"""The whole posterior of a pooled study, put together from its own folder and its regions'."""

from __future__ import annotations

from typing import TYPE_CHECKING

from estimation.results.results import TypedResults, read_posterior, read_results
from estimation.results.summaries.regions import RegionsSummary
from simulators.errors import InputError, listed

if TYPE_CHECKING:
    import xarray as xr


def joint_posterior(results: TypedResults) -> dict[str, xr.Dataset]:
    """Return the groups of a pooled fit, with its variables named as in its ``pymc.Model``; or none, of any other."""
    import xarray as xr  # slow to import

    from estimation.inference.libraries import variable_name

    summary, folder = results.summary, results.folder
    if not isinstance(summary, RegionsSummary) or summary.pooled is None or folder is None:
        return {}
    groups = read_posterior(folder / "posterior.nc")
    names = groups["posterior"]["the region"].to_numpy().tolist()
    if failed := [name for name in names if not summary.regions[name].folder]:
        cause = f"the joint posterior needs every region's results, and there are none for {listed(failed)}."
        raise InputError.at(str(folder), cause, "Run the study again.")
    regions = {name: read_results(folder / summary.regions[name].folder).groups["posterior"] for name in names}
    variables = {name: groups["posterior"][name] for name in summary.pooled.parameters}
    regional = dict.fromkeys(str(name) for posterior in regions.values() for name in posterior.data_vars)
    dim = "region"
    while dim in regional:
        dim += "_"
    for variable in regional:
        draws = {region: posterior[variable] for region, posterior in regions.items() if variable in posterior}
        if len(draws) == len(regions) and len({values.shape for values in draws.values()}) == 1:
            stacked = xr.concat(list(draws.values()), dim).assign_coords({dim: names})
            variables[variable] = stacked.transpose("chain", "draw", dim, ...)
        else:  # such as a walk that is longer in some
            for region, values in draws.items():
                name = f"{variable} in {variable_name(region)}"
                variables[name] = values.rename(dict.fromkeys(values.dims[2:], f"{name} time"))
    return {**groups, "posterior": xr.Dataset(variables)}

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from estimation.results.posterior_file import write_posterior


@pytest.mark.parametrize("other", ["sample_stats", "dated", "regional", "constant_data"])
def test_the_file_reads_as_one_that_xarray_wrote(tmp_path, other):
    draws, dims = np.random.default_rng(1).standard_normal((2, 5, 3)), ("chain", "draw", "β time")
    draws[0, 0, 0] = np.nan
    indices = {"chain": [0, 1], "draw": np.arange(5)}
    statistics = {"diverging": draws[..., 1] > 0, "depth": np.ones((2, 5), np.uint64)}
    groups = {
        "posterior": xr.Dataset({"β": (dims, draws), "γ": (dims[:2], draws[..., 1])}, indices | {dims[2]: [0, 3.5, 7]}),
        "dated": xr.Dataset({"cases": ("day", [1, 2])}, {"day": pd.date_range("2020-01-01", periods=2)}),
        "sample_stats": xr.Dataset({name: (dims[:2], values) for name, values in statistics.items()}, indices),
        "regional": xr.Dataset({"size": ("region", [1.0, 2.0])}, {"region": ["North", "Côte"]}),
        "constant_data": xr.Dataset({"scalar": 2.0, "unlabelled": ("row", [1.0, 2.0])}),
    }
    groups = {name: groups[name] for name in ("posterior", other)}
    write_posterior(tmp_path / "ours.nc", groups)
    for name, group in groups.items():
        group.to_netcdf(tmp_path / "theirs.nc", mode="w", group=name, engine="h5netcdf")
        ours, theirs = (xr.load_dataset(tmp_path / file, group=name) for file in ("ours.nc", "theirs.nc"))
        xr.testing.assert_identical(ours, theirs)
        assert list(ours.dtypes.items()) == list(theirs.dtypes.items())

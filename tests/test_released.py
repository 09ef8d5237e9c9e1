"""What was released goes on working."""

from pathlib import Path

import contract
import pytest

from estimation import load_results
from estimation.inference.libraries import az, group


def test_no_public_name_argument_or_flag_has_gone():
    names = {line for line in contract.released() if not line.startswith("json ")}
    assert len(names) > 500
    assert not names - {*contract.python_names(), *contract.flags()}


@pytest.mark.slow
def test_no_json_key_has_gone(tmp_path):
    keys = {line for line in contract.released() if line.startswith("json ")}
    assert {line.split()[1] for line in keys} == set(contract.typer.main.get_command(contract.app).commands)
    assert not keys - set(contract.json_keys(tmp_path))


@pytest.mark.slow
@pytest.mark.fitting
@pytest.mark.parametrize("archive", ["results_format_1.tar.xz", "results_format_1_full.tar.xz"])
def test_a_released_folder_opens_whole(archive, tmp_path, epicalib):
    contract.unpack(archive, tmp_path)
    before = load_results("fit").summary
    for trace in (az.from_netcdf("fit/posterior.nc"), load_results("fit").to_arviz()):
        mean = float(group(trace, "posterior")["gamma"].mean())
        assert mean == pytest.approx(before["posterior"]["parameters"]["gamma"]["mean"])
    assert epicalib("report fit").status == 0
    assert "Peak number infected" in Path("fit/report.html").read_text(encoding="utf-8")
    assert epicalib("forecast fit --horizon 2").status == 0
    again = epicalib("control --from fit --json").json
    assert again["baseline"] == pytest.approx(before["control"]["baseline"], rel=0.1)

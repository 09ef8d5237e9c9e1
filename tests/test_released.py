"""What was released goes on working."""

import tomllib
from pathlib import Path

import contract
import log_likelihoods
import numpy as np
import pytest

from estimation import Likelihood, example_studies, forecast, load_results
from estimation.inference.libraries import az, group

# Two made-up schools, fitted apart and pooled, beside their studies and data. Their reports are left out, for size.
REGIONS_ARCHIVE = "regions_format_1.tar.xz"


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


def test_every_worked_study_of_the_ode_has_recorded_log_likelihoods():
    """The moment filter's approximation may improve, and so may the estimate of delays. Other tests check those."""
    studies = {name: tomllib.loads(path.read_text(encoding="utf-8")) for name, path in example_studies().items()}
    of_the_ode = {name for name, study in studies.items() if study.get("process") != "stochastic"}
    assert of_the_ode - {"germany_nowcast", "mpox_nyc"} <= set(log_likelihoods.recorded())


@pytest.mark.slow
@pytest.mark.parametrize("name", log_likelihoods.recorded())
def test_a_worked_study_has_its_released_log_likelihood_and_gradient(name, request):
    """The values are release 0.1.0's, but for italy and italy_regions, whose autocorrelated counts were corrected.

    The studies with effects are later. msm and a Poisson regression agree with their fits. So are those by age.
    """
    if name.partition("/")[0] not in ("boarding_school", "heart_failure", "porto_alegre", "sedentary_surveys"):
        request.getfixturevalue("public_data")
    likelihood = Likelihood(log_likelihoods.load_worked_study(name))
    for point in log_likelihoods.recorded()[name]:
        assert likelihood.unknowns.names == list(point["values"])
        theta = np.array(list(point["values"].values()))
        evaluation = likelihood(theta)
        assert evaluation.value == pytest.approx(point["log_likelihood"], rel=1e-9)
        # Times its value, each derivative is in units of log-likelihood, so one floor suits those that nearly cancel.
        expected = theta * np.array(list(point["gradient"].values()))
        np.testing.assert_allclose(theta * evaluation.gradient, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["apart", "pooled"])
def test_a_released_folder_of_regions_opens_whole(kind, tmp_path, epicalib):
    contract.unpack(REGIONS_ARCHIVE, tmp_path)
    overview = load_results(kind)
    table = overview.tables["regions"].set_index("region")
    assert overview.converged and list(table.index) == ["North", "São José"]
    if kind == "pooled":
        typical = float(group(az.from_netcdf("pooled/posterior.nc"), "posterior")["gamma_typical"].mean())
        assert typical == pytest.approx(overview.summary["pooled"]["parameters"]["gamma_typical"]["mean"])

    assert epicalib("report", kind).status == 0
    index = Path(kind, "index.html").read_text(encoding="utf-8")
    assert "Influenza in two made-up schools" in index and "North" in index and "São José" in index

    folder = Path(kind, "São José")
    region = load_results(folder)
    assert not region.edits
    median = float(group(region.to_arviz(), "posterior")["beta"].median())
    assert median == pytest.approx(table.loc["São José", "beta_estimate"])
    assert epicalib("report", folder).status == 0
    assert "Peak number infected" in (folder / "report.html").read_text(encoding="utf-8")

    # The median of thousands of counts whose sd is under 6 has a standard error under 0.2, and is a whole number.
    bands = forecast(folder, horizon=2, seed=1).bands()
    np.testing.assert_allclose(bands["median"], region.tables["forecast_bands"]["median"][:2], atol=1)
    plan = epicalib("control --json --seed 1 --from", folder).json
    for key in ("baseline", "objective"):
        assert plan[key] == pytest.approx(region.summary["control"][key], rel=0.1)


@pytest.mark.slow
def test_a_study_runs_again_into_its_released_folder_of_regions(tmp_path, epicalib, scheduler):
    contract.unpack(REGIONS_ARCHIVE, tmp_path)
    before = load_results("apart/São José").summary["mle"]
    done = epicalib(f"run apart.toml -o apart --method mle --scheduler {scheduler} --json")
    assert (done.status, done.json["seed"], done.json["fitted"]) == (0, 1, 2)
    after = load_results("apart/São José").summary["mle"]
    assert after["log_likelihood"] == pytest.approx(before["log_likelihood"], abs=1e-6)
    assert not Path("apart/São José/posterior.nc").exists()  # nothing of the earlier fit stays


@pytest.mark.slow
def test_a_pooled_study_runs_again_into_its_released_folder(tmp_path, epicalib, scheduler):
    contract.unpack(REGIONS_ARCHIVE, tmp_path)
    before = load_results("pooled/São José").summary["posterior"]["parameters"]
    command = f"run pooled.toml -o pooled --scheduler {scheduler} --json"
    done = epicalib(command)
    assert (done.status, done.json["seed"], done.json["fitted"]) == (0, 1, 2)  # another version made them
    after = load_results("pooled/São José").summary["posterior"]["parameters"]
    assert list(after) == list(before)
    for name, estimate in after.items():
        assert abs(estimate["mean"] - before[name]["mean"]) < 4 * np.hypot(estimate["mcse"], before[name]["mcse"])
    assert epicalib(command).json["fitted"] == 0

from pathlib import Path

import pytest

from estimation import load_paper, paper_files

# What an independent audit of the papers found wrong or could not check. It found every other claim to hold.
DIFFERING = {
    "cvd_seihr": ["327,000", "18.3%", "earlier", "Curative", "86%", "alpha raises", "mu has", "(theta)", "R*"],
    "sedentary_sic": ["below Lambda/mu", "Lambda − mu·N", "equation 28"],
    "dengue_sirsi": ["gives R0 = 1.68595", "population is constant"],
    "cvd_seicrd": ["alpha has", "Next come", "R peaks", "triangular"],
    "covid_seihr": ["formula for R0", "H*", "R*", "estimator of beta", "adjoint equation for I"],
}
UNCHECKED = {"cvd_seihr": 1, "sedentary_sic": 2, "dengue_sirsi": 0, "cvd_seicrd": 1, "covid_seihr": 2}


@pytest.mark.slow
def test_each_paper_is_rebuilt_with_the_audits_verdicts(paper, epicalib):
    done = epicalib(f"reproduce {paper} -o out --json")
    assert (done.status, done.json["warnings"]) == (0, [])
    for claim in done.json["claims"]:
        assert (claim["verdict"] == "differs") == any(words in claim["claim"] for words in DIFFERING[paper]), claim
    assert done.json["verdicts"].get("cannot be checked", 0) == UNCHECKED[paper]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(f'id="{name}"' in page for name in [*load_paper(paper).exhibits, "claims"])
    assert page.count("<img") == len(list(Path("out/figures").iterdir())) > 1


@pytest.mark.slow
def test_verdicts_are_computed_and_follow_the_values():
    def verdict(values):
        return (
            load_paper("cvd_seicrd", values)
            .claims()
            .set_index("claim")["verdict"]["S falls, and E rises and then falls"]
        )

    assert (verdict({}), verdict({"Lambda": 11630})) == ("reproduced", "differs")


def test_each_paper_has_a_notebook_that_shows_all_its_exhibits():
    for name in paper_files():
        notebook = (Path(__file__).parents[3] / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8")
        assert all(f'exhibit(\\"{exhibit}\\")' in notebook for exhibit in load_paper(name).exhibits)

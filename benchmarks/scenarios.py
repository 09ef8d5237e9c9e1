"""Ten scenarios beside ten forecasts of the same fit."""

import time

import estimation

DRAWS, HORIZON = 2000, 90


def least_cpu_seconds(work, repeats=3):
    """The first try compiles."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds[1:])


def ten_scenarios(end):
    """Six by date and four by a rule, one of them checked daily. The baseline is an eleventh."""
    changes = [{"set": {"u2": 0.4}, "from": end + 5 * week, "until": end + 5 * week + 28} for week in range(4)]
    changes += [{"multiply": {"R_t": 0.8}}, {"multiply": {"gamma_h": 1.2}, "set": {"u1": 1}}]
    for beds, every in ((100, 7), (200, 7), (300, 14), (150, 1)):
        changes.append({"set": {"u2": 0.6}, "when": f"H > {beds}", "release": f"H < {beds / 2}", "every": every})
    named = {f"option {number}": {"changes": [change]} for number, change in enumerate(changes, start=1)}
    return {"scenarios": {"limits": ["H <= 400"], **named}}


def scenarios(folder, fit=None):
    """The demo's fit, over 90 days. Target: they take at most twice the time of ten forecasts."""
    fit = fit or estimation.load_fit(estimation.run("porto_alegre", folder / "results", seed=1))
    file = ten_scenarios(fit.unknowns.study.end)
    samples = len(next(iter(estimation.forecast(fit, HORIZON, 1).samples.values())))
    ours = least_cpu_seconds(lambda: estimation.compare_scenarios(fit, file, HORIZON, draws=DRAWS, seed=1))
    forecasts = 10 * least_cpu_seconds(lambda: estimation.forecast(fit, HORIZON, 1).table())
    print(f"Ten scenarios on {DRAWS:,} draws: {ours:.2f} CPU s. Ten forecasts of {samples:,}: {forecasts:.2f} CPU s.")
    print(f"The ratio is {ours / forecasts:.2f}. Target {'met' if ours <= 2 * forecasts else 'MISSED'}.")

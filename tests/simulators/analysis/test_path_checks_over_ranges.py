from simulators import global_sensitivity, sweep


def test_a_state_below_zero_is_warned_of_only_where_it_happens(decay):
    drained = decay | {"transitions": {"leave": {"from": "X", "rate": "k"}}}
    assert sweep(drained, {"k": [0.1, 0.5]}, "final(X)", 100).warnings == []
    assert "below zero" in sweep(drained, {"k": [0.5, 2]}, "final(X)", 100).warnings[0]
    assert "below zero" in global_sensitivity(drained, {"k": (0.5, 2)}, "final(X)", 100, samples=16, seed=1).warnings[0]

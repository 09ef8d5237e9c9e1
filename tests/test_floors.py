from importlib import metadata

from floors import mismatches


def test_the_check_of_make_oldest_names_a_library_that_is_not_at_its_floor():
    installed = metadata.version("numpy")
    assert not mismatches({"numpy": installed}) and not mismatches({"numpy": f"{installed}.0"})
    assert mismatches({"numpy": "1.0"}) == [f"numpy is {installed}, but its floor is 1.0"]

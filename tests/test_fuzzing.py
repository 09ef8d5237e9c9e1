import pytest
from fuzzing import try_expression, try_file

CRASHED_ONCE = [14, 79, 7853, 21899]
FAILED_ONCE = [4575, 18486, 22228, 27775, 40566, 61937, 64270, 102492, 113224, 114825, 133837]


@pytest.mark.parametrize("seeds", [range(400), CRASHED_ONCE])
@pytest.mark.slow
def test_random_files_are_read_or_refused(seeds, write):
    for seed in seeds:
        try_file(seed)


def test_random_expressions_are_parsed_or_refused():
    for seed in (*range(300), *FAILED_ONCE):
        try_expression(seed)

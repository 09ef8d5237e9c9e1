"""A matrix's product, kept as one node, against NumPy."""

import pickle

import numpy as np
import pytest
import sympy as sp

from simulators.language.expressions import evaluate, evaluate_all
from simulators.language.products import RowProduct, matrix_product, products_written_out, with_shared_products

GROUPS = 12
RNG = np.random.default_rng(1)
CONTACTS, INFECTED, PEOPLE = RNG.uniform(size=(GROUPS, GROUPS)), *RNG.uniform(1, 2, (2, GROUPS))
CASES, SIZES = sp.symbols(f"I:{GROUPS}"), sp.symbols(f"N:{GROUPS}")
VALUES = dict(zip(map(str, CASES + SIZES), [*INFECTED, *PEOPLE], strict=True))
ROWS = matrix_product(CONTACTS, [i / n for i, n in zip(CASES, SIZES, strict=True)])


def test_rows_have_numpys_values():
    expected = pytest.approx(CONTACTS @ (INFECTED / PEOPLE), rel=1e-13)
    assert all(isinstance(row, RowProduct) for row in ROWS)
    assert [evaluate(row, VALUES) for row in ROWS] == expected
    assert list(evaluate_all(ROWS, VALUES)) == expected
    assert [evaluate(products_written_out(row), VALUES) for row in ROWS] == expected


def test_derivative_is_the_entry_over_the_population():
    assert evaluate(sp.diff(2 * ROWS[3], CASES[5]), VALUES) == pytest.approx(2 * CONTACTS[3, 5] / PEOPLE[5])


def test_a_second_substitution_is_not_taken_for_the_first():
    rule = {CASES[0]: sp.Integer(5)}
    first = evaluate(ROWS[1].xreplace(rule), VALUES)
    rule[CASES[0]] = sp.Integer(6)
    assert evaluate(ROWS[1].xreplace(rule), VALUES) - first == pytest.approx(CONTACTS[1, 0] / PEOPLE[0])


def test_product_vanishes_with_its_terms():
    assert ROWS[0].xreplace(dict.fromkeys(CASES, sp.S.Zero)) == 0


def test_rows_survive_pickling():
    assert pickle.loads(pickle.dumps(ROWS)) == ROWS


def test_a_matrix_written_by_hand_is_found_with_its_rows_in_order():
    found = with_shared_products([2 * SIZES[0] * products_written_out(row) for row in ROWS])
    assert found == [2 * SIZES[0] * row for row in ROWS]

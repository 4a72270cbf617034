import pandas as pd
import pytest
from helpers import chain, flat_noise, warnings_of

from lingam_group import GroupLiNGAM

TABLE = pd.DataFrame(chain(3, 1200) + 4, columns=[*"abc"])


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("a * b", "'a', 'b', 'z'"),
        ("b / a ** 2", "'a', 'b', 'z'"),
        ("(a - 4) * (c - 4)", "'a', 'c', 'z'"),
        ("(a - 4) ** 2", "'a', 'z'"),
        ("exp(2 * b)", "'b', 'z'"),
    ],
)
def test_a_computed_column_is_named_and_is_no_hidden_cause(formula, names):
    model = GroupLiNGAM()
    messages = " ".join(warnings_of(model.fit, TABLE.eval(f"z = {formula}").round(4)))
    assert f"transform of the rest: ({names})" in messages
    assert "repeated" not in messages
    assert model.hidden_causes().empty


def test_a_noisy_product_is_not_called_computed():
    table = TABLE.assign(z=TABLE.a * TABLE.b + 2 * flat_noise(1, 1200))
    assert "transform of the rest" not in " ".join(warnings_of(GroupLiNGAM().fit, table))

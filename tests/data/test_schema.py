import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise

from lingam_group import GroupLiNGAM

N_ROWS = 600


def table():
    return pd.DataFrame(chain(3, N_ROWS), columns=[*"abc"])


def design_columns():
    rows = np.arange(N_ROWS)
    return pd.DataFrame({"site": rows % 3, "school": rows % 20, "age": flat_noise(9, N_ROWS)})


def test_a_design_in_the_table_and_one_beside_it_are_found_again_after_pickling():
    columns = design_columns()
    whole = table().join(columns)
    named = GroupLiNGAM().fit(whole, groups="site", clusters="school", covariates="age")
    beside = GroupLiNGAM().fit(
        table(), groups=columns.site, clusters=columns.school, covariates=columns[["age"]]
    )
    named, beside = pickle.loads(pickle.dumps([named, beside]))
    pd.testing.assert_frame_equal(named.total_effects(whole), beside.total_effects(table()))
    with pytest.raises(ValueError, match="Pass groups=, clusters=, covariates= here too"):
        beside.total_effects(table()[::-1])


def test_root_causes_refuses_a_variable_as_a_covariate():
    model = GroupLiNGAM().fit(table())
    with pytest.raises(ValueError, match=r"covariates names 'a', .* as a variable"):
        model.root_causes(table(), table()[:1], covariates="a")

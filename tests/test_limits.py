import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, _bootstrap
from lingam_group._numeric.graphs import TooManyPathsError, count_paths


def test_a_table_on_its_side_is_refused(estimator):
    with pytest.raises(ValueError, match=r"3000 columns and 8 rows.* 2000 columns. Transpose"):
        estimator().fit(flat_noise(0, 8, 3000))
    with pytest.raises(ValueError, match=r"6000 columns and 8 rows.*Transpose"):
        estimator().fit(flat_noise(0, 8, 6000))


@pytest.mark.parametrize("matrix", [np.tri(25, k=-1), 1 - np.eye(25)])
def test_countless_paths_are_refused_and_a_few_among_them_found(matrix):
    with pytest.raises(TooManyPathsError):
        count_paths(matrix[None], 0, 24, 0)
    assert count_paths(np.tri(25, k=-1)[None], 0, 2, 0)["path"] == [[0, 1, 2], [0, 2]]


def test_get_paths_says_what_to_do_and_otherwise_equals_lingams():
    result = GroupLiNGAM(0, pruning="none").bootstrap(chain(22, 300), 2)
    with pytest.raises(ValueError, match=r"too many to list.*min_causal_effect"):
        result.get_paths("x0", "x21")
    plain = _bootstrap.BootstrapResult.get_paths(result, 2, 6, 0.4)
    found = result.get_paths("x2", 6, 0.4)
    assert found["path"] == plain["path"] == [[2, 3, 4, 5, 6]]
    assert found["effect"] == pytest.approx(plain["effect"])


def test_get_paths_says_when_a_number_could_be_a_name():
    result = GroupLiNGAM(0).bootstrap(pd.DataFrame(chain(3, 300), columns=[2, 1, 0]), 2)
    with pytest.warns(GroupLiNGAMWarning, match="taken as a position"):
        assert result.get_paths(0, "0")["path"][0] == [0, 1, 2]


def test_many_resampled_rows_are_stored_small(monkeypatch):
    model, X = GroupLiNGAM(0, pruning="bic"), chain(2, 20_000)
    plain = model.bootstrap(X, 5)
    monkeypatch.setattr(_bootstrap, "_MOST_PLAIN_ROWS", 0)
    stored = pickle.dumps(model.bootstrap(X, 5))
    assert len(stored) < len(pickle.dumps(plain)) / 15
    indices = pickle.loads(stored).resampled_indices_
    np.testing.assert_array_equal(indices, np.sort(plain.resampled_indices_))
    assert len(indices[1:]) == 4

import pytest

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks


@pytest.mark.parametrize(("n_variables", "n_rows"), [(220, 2000), (8, 220_000)])
def test_searches_of_large_tables_find_the_planted_blocks(n_variables, n_rows):
    options = {
        "n_blocks": n_variables * 3 // 4,
        "max_parents": 2,
        "tie": "feedback",
        "noise": "uniform",
    }
    data = make_chain_graph(n_variables, n_rows, random_state=0, **options)
    scores = score_blocks(data, GroupLiNGAM().fit(data.X).blocks_)
    assert min(scores["ordered"], scores["together"]) > 0.98

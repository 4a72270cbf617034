import matplotlib
import pytest
from matplotlib import pyplot

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group.datasets import make_chain_graph, make_paper_example

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def compiled():
    """Get the notice of compiling out of the way of tests that read the output."""
    GroupLiNGAM().fit(make_paper_example(100, random_state=0).X)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=[GroupLiNGAM, LGroupLiNGAM])
def estimator(request):
    return request.param


@pytest.fixture
def example():
    """The paper's {0, 1} < {2} < {3, 4}."""
    return make_paper_example(random_state=0)


@pytest.fixture
def dag():
    return make_chain_graph(6, 1000, n_blocks=6, max_parents=2, noise="uniform", random_state=1)

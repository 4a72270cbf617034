import _thread
import threading
import time

import numba
import numpy as np
import pytest
from helpers import chain, flat_noise
from threadpoolctl import threadpool_info, threadpool_limits

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._numeric.jit import kernel


@pytest.mark.parametrize(
    ("run", "label"),
    [
        (lambda verbose: GroupLiNGAM(verbose=verbose).fit(chain()), "order"),
        (lambda verbose: GroupLiNGAM(measure="knn", verbose=verbose).fit(chain()), "cuts of 3"),
        (lambda verbose: LGroupLiNGAM(verbose=verbose).fit(chain(7)), "subsets"),
        (lambda verbose: GroupLiNGAM(verbose=verbose).bootstrap(chain(), 2), "bootstrap"),
    ],
)
def test_progress_shows_only_when_asked(run, label, capsys):
    run(False)
    assert capsys.readouterr() == ("", "")
    run(True)
    assert label in capsys.readouterr().err


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_long_fit_and_restores_thread_limits(n_jobs):
    model, X = GroupLiNGAM(measure="knn", n_jobs=n_jobs), flat_noise(0, 2000, 16)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        threading.Timer(1, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            model.fit(X)
        for _ in range(600):  # workers finish the few cuts that they have begun
            if blas_threads() == before:
                break
            time.sleep(0.1)
        assert blas_threads() == before
    assert not hasattr(model, "blocks_")


def test_kernels_run_where_no_cache_can_be_written():
    namespace = {}
    exec("def total(values): return values.sum()", namespace)  # has no folder to cache beside
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(namespace["total"])
    assert kernel(namespace["total"])(np.arange(4.0)) == 6

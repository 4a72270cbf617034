import _thread
import gc
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numba
import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise
from threadpoolctl import threadpool_info, threadpool_limits

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._numeric import runtime
from lingam_group._numeric.runtime import kernel, one_blas_thread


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
def test_ctrl_c_stops_a_long_fit_and_restores_thread_limits(n_jobs, request):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    model = GroupLiNGAM(measure="knn", n_jobs=n_jobs)
    X = flat_noise(0, 2000, 16)
    # Python drops an interrupt that lands in a callback of the collector, such as Hypothesis's.
    gc.disable()
    request.addfinalizer(gc.enable)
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


def test_overlapping_fits_leave_the_thread_limit_as_it_was():
    begun = threading.Event()
    may_end = threading.Event()
    seen = []

    def second():
        with one_blas_thread():
            seen.append(blas_threads())
            begun.set()
            may_end.wait()

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        thread = threading.Thread(target=second)
        with one_blas_thread():
            thread.start()
            begun.wait()
        may_end.set()
        thread.join()
        assert seen == [[1] * len(before)]
        assert blas_threads() == before


def test_a_limit_that_is_per_thread_is_set_and_restored_in_each(monkeypatch):
    class PerThread(threading.local):
        count = 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    def second():
        with one_blas_thread():
            during = library.count
        return during, library.count

    library = PerThread()
    monkeypatch.setattr(runtime, "_blas_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as pool, one_blas_thread():
        assert pool.submit(second).result() == (1, 4)
        assert library.count == 1
    assert library.count == 4


def test_fits_in_threads_leave_the_warning_filters_alone():
    tables = [pd.DataFrame(chain(5, 400, seed) ** 3) for seed in range(40)]
    with warnings.catch_warnings(), ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("ignore")
        before = list(warnings.filters)
        list(pool.map(lambda X: GroupLiNGAM(within_block="resolved").fit(X), tables))
        assert warnings.filters == before


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_every_joblib_backend_gives_the_same_results(backend, example):
    def results(n_jobs):
        resampled = GroupLiNGAM(0, n_jobs=n_jobs).bootstrap(example.X, 4).blocks_
        return resampled, GroupLiNGAM(search="exhaustive", n_jobs=n_jobs).fit(example.X).blocks_

    with joblib.parallel_config(backend):
        assert results(2) == results(1)


PROGRAM = """
from lingam_group._numeric.runtime import announced, kernel
@announced
@kernel
def two():
    return 2
print(two())
"""


@pytest.mark.slow
def test_compiling_is_announced_once(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run():
        command = [sys.executable, "-B", "program.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("is compiling")

    assert [run(), run()] == [(2, 1), (2, 0)]


CALLER = """
from .callee import value
from .runtime import kernel
@kernel
def doubled():
    return 2 * value()
"""
CALLEE = """
from .runtime import kernel
@kernel
def value():
    return {}
"""


@pytest.mark.slow
@pytest.mark.parametrize("has_cache_dir", [False, True])
def test_an_upgrade_of_a_called_kernel_reaches_its_caller(tmp_path, has_cache_dir):
    folder = tmp_path / "package" / "numeric"
    folder.mkdir(parents=True)
    shutil.copy(runtime.__file__, folder)
    (folder / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache") if has_cache_dir else ""}
    program = "from package.numeric.caller import doubled as f; print(f(), len(f.stats.cache_hits))"

    def run(value):
        (folder / "callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]


def test_only_an_allocating_kernel_may_make_an_array():
    namespace = {"np": np}
    exec("def length(n): return len(np.empty(n))", namespace)
    assert runtime.allocating_kernel(namespace["length"])(3) == 3
    with pytest.raises(numba.TypingError, match="empty"):
        kernel(namespace["length"])(3)

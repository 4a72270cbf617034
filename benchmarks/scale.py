"""Time, peak memory and accuracy of large fits. Memory is read as Linux reports it."""

import multiprocessing
import resource
import warnings

from common import print_header, print_row, run_parts, seconds, simulate

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group.metrics import score_blocks


def run(estimator: type, p: int, n: int) -> None:
    warnings.simplefilter("ignore")
    estimator().fit(simulate("feedback", 20, 500, 0).X)
    data, model = simulate("feedback", p, n, 0), estimator()
    elapsed = seconds(model.fit, data.X)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    scores = score_blocks(data, model.blocks_)
    accuracy = (f"{scores[key]:.4f}" for key in ("ordered", "together"))
    print_row(estimator.__name__, p, n, elapsed, gigabytes, *accuracy)


def table(estimator: type, *shapes: tuple[int, int]) -> None:
    print_header("estimator", "variables", "rows", "seconds", "peak GB", "ordered", "together")
    for shape in shapes:
        process = multiprocessing.get_context("spawn").Process(target=run, args=(estimator, *shape))
        process.start()  # a process of its own, so that the peak is this fit's
        process.join()


def variables() -> None:
    table(GroupLiNGAM, (100, 10_000), (1000, 10_000))


def rows() -> None:
    table(GroupLiNGAM, (20, 100_000), (20, 1_000_000))


def wide() -> None:
    table(LGroupLiNGAM, (500, 200))


if __name__ == "__main__":
    run_parts(__doc__, variables, rows, wide)

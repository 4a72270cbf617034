"""Scales of ratings and of yes or no items: their paths, errors and residual covariances."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import warnings_of, with_gaps
from ratings import CEILING, EVEN, FLOOR, LOADING, rated, survey, two_scales
from semopy.examples import political_democracy

from lingam_group import GroupLiNGAM, Knowledge
from lingam_group._base import fit_of
from lingam_group._data.centring import complete
from lingam_group._data.design import Design
from lingam_group._inference.regression import regress, slopes
from lingam_group._inference.structural import node_correlations


def fitted(table, tiers="fh", pruning="bic", **design):
    """Fit the scales f and h, as far as the table has their items."""
    blocks = {name: list(table.filter(regex=rf"^{name}\d")) for name in "fh" if f"{name}0" in table}
    known = Knowledge(blocks=blocks, tiers=list(tiers))
    return GroupLiNGAM(0, known, missing="impute", pruning=pruning).fit(table, **design)


def nodes_of(model, table, **design):
    fit = fit_of(model)
    read = fit.schema.read(table, Design(**design))
    return node_correlations(fit, read, complete(read).centred)


def covariances_of(model):
    return {frozenset(pair) for pair in re.findall(r"(\w+) ~~ (\w+)\n", model.to_lavaan())}


def rng_of(seed=0):
    return np.random.default_rng(seed)


# From lavaan 0.7.2, as ``standardizedSolution(sem(text, table, ordered = names(table)[1:8]))``,
# where the text is "f =~ f0 + f1 + f2 + f3; h =~ h0 + h1 + h2 + h3; h ~ f". For the two waves it
# also has "f0 ~~ h0" and so on. The loadings come first, and then the path and its error.
@pytest.mark.parametrize(
    ("arguments", "loadings", "path", "stderr"),
    [
        ({}, [0.756, 0.762, 0.743, 0.743, 0.709, 0.748, 0.755, 0.699], 0.4717, 0.0259),
        (
            {"first": [0.2], "second": [0.8]},
            [0.756, 0.736, 0.701, 0.749, 0.744, 0.751, 0.779, 0.662],
            0.4476,
            0.0401,
        ),
        ({"shared": 0.4}, [0.757, 0.759, 0.741, 0.747, 0.735, 0.743, 0.770, 0.702], 0.4793, 0.0252),
    ],
    ids=["ceiling and floor", "yes or no", "two waves"],
)
def test_results_are_lavaans_with_ordered(arguments, loadings, path, stderr):
    model = fitted(two_scales(rng_of(), 2000, **arguments))
    (edge,) = model.hidden_edges().itertuples()
    assert model.hidden_causes().loading.tolist() == pytest.approx(loadings, abs=0.006)
    assert edge.weight == pytest.approx(path, abs=0.002)
    assert edge.standard_error == pytest.approx(stderr, rel=0.05)


def test_a_skewed_cause_of_ratings_has_lavaans_paths():
    """The same call, with "f ~ x; h ~ f + x; y ~ h". It gives -0.002 for x on h."""
    edges = fitted(survey(), "xfhy").hidden_edges().set_index(["from", "to"])
    lavaan = {("x", "f"): 0.5269, ("f", "h"): 0.5476, ("h", "y"): 0.3387}
    assert edges.weight.to_dict() == pytest.approx(lavaan, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["groups", "pairs", "covariates", "gaps"])
def test_a_path_between_skewed_ratings_is_right_in_every_design(design):
    rng = rng_of()
    groups = np.arange(20_000) % (10_000 if design == "pairs" else 20)
    shift = 0.7 * rng.normal(size=10_000)[groups]
    if design == "gaps":
        model = fitted(with_gaps(two_scales(rng, 20_000), 0.2))
    elif design == "covariates":
        shift = rng.exponential(size=20_000) - 1
        model = fitted(two_scales(rng, 20_000, shift=shift), covariates=shift)
    else:
        model = fitted(two_scales(rng, 20_000, shift=shift), groups=groups)
    assert model.hidden_edges().weight.tolist() == pytest.approx([0.5], abs=0.025)
    assert model.hidden_causes().loading.mean() == pytest.approx(LOADING, abs=0.01)


def rare_arm(rng, n_rows):
    arm = (rng.random(n_rows) < 0.15) * 1.0
    trait = arm + rng.normal(size=n_rows)
    return rated(trait, rng.normal(size=(4, n_rows)), "h", [0.3]).assign(f=arm)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        two_scales(rng_of(), 8000, [0.15], [0.85]).drop(columns=["f3", "h3"]),
        rare_arm(rng_of(), 8000),
    ],
    ids=["two scales", "rare arm"],
)
def test_an_error_is_that_of_the_jackknife(table):
    """Few rows are distinct, so each can be left out. That refits the thresholds too."""
    model = fitted(table)
    names = [*table, *fit_of(model).latent.scales]
    cause = names.index("f")
    outcome = names.index("h")

    def slope(matrix):
        return matrix[outcome, cause] / matrix[cause, cause]

    def estimate(rows):
        nodes = nodes_of(model, rows)
        return slope(nodes.correlation) / nodes.units[cause]

    patterns = table.groupby(list(table)).indices.values()
    left_out = [estimate(table.drop(rows[0])) for rows in patterns]
    jackknife = np.repeat(left_out, [len(rows) for rows in patterns]).std() * len(table) ** 0.5
    nodes = nodes_of(model, table)
    error = nodes.uncertainty(nodes.gradient(slope, [cause, outcome]), [cause])
    assert error.stderr / nodes.units[cause] == pytest.approx(jackknife, rel=0.04)


def test_skewed_ratings_of_one_trait_fit_and_are_scored():
    rng = rng_of()
    trait = rng.normal(size=5000)
    table = rated(trait, rng.normal(size=(6, 5000)), "f", [0.08])
    table.iloc[:, 3:] = rated(trait, rng.normal(size=(3, 5000)), "f", [0.92]).to_numpy()
    assert not any("does not fit" in text for text in warnings_of(fitted, table, "f"))
    assert not covariances_of(fitted(table, "f"))

    table = rated(trait, rng.normal(size=(4, 5000)), "f", FLOOR) ** 4
    model = pickle.loads(pickle.dumps(fitted(table, "f")))
    scores = model.hidden_scores(table).f
    assert np.polyfit(trait, scores, 1)[0] == pytest.approx(1, abs=0.04)
    assert np.corrcoef(trait, scores)[0, 1] > np.corrcoef(trait, table.sum(axis=1))[0, 1] + 0.1


def test_ordinal_items_are_named_in_the_summary_and_the_export():
    model = fitted(two_scales(rng_of(), 500, EVEN, None))
    assert '# Fit with ordered = c("f0", "f1", "f2", "f3")\n' in model.to_lavaan()
    assert "taken as ordinal: 'f0', 'f1', 'f2', 'f3'" in model.summary(detail=True)


@pytest.mark.parametrize("shares", [None, EVEN])
def test_items_asked_at_two_waves_are_listed_and_do_not_inflate_the_path(shares):
    table = two_scales(rng_of(1), 8000, shares, shares, shared=0.6)
    assert not any("does not fit" in text for text in warnings_of(fitted, table))
    model = fitted(table)
    assert model.hidden_edges().weight.tolist() == pytest.approx([0.5], abs=0.025)
    assert covariances_of(model) == {frozenset([f"f{k}", f"h{k}"]) for k in range(4)}
    listed = re.findall(r"f(\d) and h\1 share more .* (0\.\d+)", model.summary(detail=True))
    assert [float(value) for _, value in listed] == pytest.approx([0.6] * 4, abs=0.05)
    assert nodes_of(model, table).correlation[-1, -2] == pytest.approx(0.5, abs=0.025)


def test_two_items_worded_alike_are_no_misfit_but_two_traits_are():
    rng = rng_of()
    trait, other = rng.normal(size=(2, 3000))
    noises = rng.normal(size=(6, 3000))
    two_traits = rated(np.repeat([trait, 0.6 * trait + 0.8 * other], 3, axis=0), noises, "f", EVEN)
    assert any("does not fit" in text for text in warnings_of(fitted, two_traits, "f"))

    noises[1] = 0.8 * noises[0] + 0.6 * noises[1]
    table = rated(trait, noises[:5], "f", EVEN)
    assert not any("does not fit" in text for text in warnings_of(fitted, table, "f"))
    assert covariances_of(fitted(table, "f")) == {frozenset(["f0", "f1"])}


def school_trial(seed, n_schools, n_treated):
    """The treatment f does nothing."""
    rng = rng_of(seed)
    school = np.repeat(np.arange(n_schools), 30)
    trait = 0.6 * rng.normal(size=n_schools)[school] + 0.8 * rng.normal(size=len(school))
    table = rated(trait, rng.normal(size=(3, len(school))), "h", CEILING)
    return table.assign(f=(school < n_treated) * 1.0), school


@pytest.mark.slow
def test_a_null_trial_of_schools_seldom_keeps_a_path():
    trials = (school_trial(seed, 16, 8) for seed in range(25))
    assert sum(len(fitted(x, clusters=school).hidden_edges()) for x, school in trials) <= 2


def test_few_treated_clusters_have_the_errors_of_a_regression():
    table, school = school_trial(0, 20, 3)
    table["y"] = table.sum(axis=1) + rng_of().normal(size=len(table))
    model = fitted(table, "fhy", pruning="none", clusters=school)
    nodes = nodes_of(model, table, clusters=school)
    error = nodes.uncertainty(nodes.gradient(lambda r: slopes(r, [3])[0, 4], [3, 4]), [3])
    expected = regress(nodes.observed.rows, 4, [3])
    assert error.kind == expected.kinds[0] == "CR2"
    assert error.dof == pytest.approx(expected.dof[0])
    unit = nodes.units[4] / nodes.units[3]
    assert error.stderr * unit == pytest.approx(expected.stderr[0], rel=0.01)
    assert fit_of(model).latent.path_model.dof[5, 3] == pytest.approx(error.dof)


def test_an_instrument_can_be_used_among_the_nodes():
    rng = rng_of()
    z, hidden, *noises = rng.normal(size=(4, 8000))
    t = z + hidden + noises[0]
    trait = 0.2 * t + 0.4 * hidden + 0.56**0.5 * noises[1]
    table = rated(trait, rng.normal(size=(4, 8000)), "h", FLOOR).assign(z=z, t=t)
    nodes = nodes_of(fitted(table, "zth"), table)
    effect = slopes(nodes.correlation, [5], [4])[0, 6] / nodes.units[5]
    assert effect == pytest.approx(0.2, abs=0.025)


def test_of_two_collinear_parents_one_is_kept():
    """In lavaan, both have z under 1 together, and the later one has 4.4 alone."""
    table = political_democracy.get_data()
    scales = {"industry": list(table)[8:], "early": list(table)[:4], "late": list(table)[4:8]}
    known = Knowledge(blocks=scales, tiers=["early", "late", "industry"])
    edges = GroupLiNGAM(0, known).fit(table).hidden_edges()
    assert list(edges["to"]) == ["late", "industry"]


def test_a_scale_of_scales_is_refused_by_name():
    table = pd.DataFrame(rng_of().normal(size=(50, 6)), columns=list("abcdef"))
    known = Knowledge(blocks={"one": list("abc"), "two": list("def"), "both": ["one", "two"]})
    with pytest.raises(ValueError, match="'both' a scale of the scales 'one', 'two'"):
        GroupLiNGAM(0, known).fit(table)


def test_two_items_that_share_less_than_their_trait_get_no_covariance():
    rng = rng_of()
    noises = rng.normal(size=(6, 3000))
    noises[1] = -0.4 * noises[0] + 0.84**0.5 * noises[1]
    table = rated(rng.normal(size=3000), noises, "f", None)
    assert frozenset(["f0", "f1"]) not in covariances_of(fitted(table, "f"))

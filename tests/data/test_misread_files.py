"""A file that was read with the wrong separator or header is named as such."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import diamond, warnings_of

from lingam_group import GroupLiNGAM, Knowledge

TABLE = diamond()
SHORT = (TABLE[:200] + 5).round(3)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (SHORT.to_csv(sep=";", index=False), "sep=';'"),
        (SHORT.to_csv(sep="\t", index=False), r"sep='\t'"),
        (SHORT.to_csv(sep=" ", index=False), r"sep=r'\s+'"),
        (SHORT.to_csv(sep=";", decimal=",", index=False), "sep=';'"),
        ("Results,,,\n,,,\n" + SHORT.to_csv(index=False), "header="),
        ("Results\n" + SHORT.to_csv(index=False), "header="),
        ("a,b,c,d\nkg,cm,s,kg\n" + SHORT.to_csv(index=False, header=False), "skiprows="),
        (SHORT.to_csv(index=False, header=False), "header=None"),
        ("-.5,.25,1e-1,-.75\n" + (SHORT - 5).to_csv(index=False, header=False), "header=None"),
    ],
    ids=range(9),
)
def test_a_misread_file_is_named_with_its_remedy(text, remedy):
    try:
        said = " ".join(warnings_of(GroupLiNGAM().fit, pd.read_csv(io.StringIO(text))))
    except ValueError as error:
        said = str(error)
    assert remedy in said


@pytest.mark.parametrize(
    ("top", "mark", "remedy"), [("", ";", "sep=';'"), ("Title,,,\n", ",", "header=")]
)
def test_a_misread_file_is_named_though_it_hides_the_column_of_groups(top, mark, remedy):
    table = pd.read_csv(io.StringIO(top + SHORT.to_csv(sep=mark, index=False)))
    with pytest.raises(ValueError, match=f"groups names 'a'.*{remedy}"):
        GroupLiNGAM().fit(table, groups="a")


@pytest.mark.parametrize(
    "names", [[*"0123"], ["4", "5", "6", "7"], ["a; kg", "b|c", "c, d", "1990"]]
)
def test_odd_names_alone_are_no_sign(names):
    assert not warnings_of(GroupLiNGAM().fit, (TABLE + 5).set_axis(names, axis=1))


def with_arm():
    return SHORT.assign(arm=["control", "treated"] * 100)


@pytest.mark.parametrize("missing", ["raise", "drop", "impute"])
@pytest.mark.parametrize("has_label", [False, True])
def test_a_row_of_totals_is_named(missing, has_label):
    table = with_arm() if has_label else SHORT
    totals = pd.DataFrame([SHORT.sum().round(1)]).assign(**{"arm": "Total"} if has_label else {})
    for parts, row in ([table, totals], 200), ([totals, table], 0):
        with pytest.raises(ValueError, match=f"Row {row} of X.*holds the totals"):
            GroupLiNGAM(missing=missing).fit(pd.concat(parts, ignore_index=True))


def test_a_stray_word_beside_two_is_pointed_to():
    table = with_arm()
    table.loc[57, "arm"] = "contrl"
    with pytest.raises(ValueError, match="a stray word, such as 'contrl' in row 57"):
        GroupLiNGAM().fit(table)


def test_empty_rows_are_named_without_advice_to_impute():
    table = pd.read_csv(io.StringIO(with_arm().to_csv(index=False) + ",,,,\n,,,,\n"))
    with pytest.raises(ValueError, match=r"Every cell is missing.*200, 201") as error:
        GroupLiNGAM().fit(table)
    assert "missing='impute'" not in str(error.value)


def test_the_advice_for_three_arms_gives_their_effects():
    rng = np.random.default_rng(0)
    arm = rng.choice(["calls", "none", "texts"], 1500)
    visits = (arm == "calls") + 0.4 * (arm == "texts") + rng.uniform(-1, 1, 1500)
    with pytest.raises(ValueError, match=r"arms of a treatment.*exogenous"):
        GroupLiNGAM().fit(pd.DataFrame({"arm": arm, "visits": visits}))
    table = pd.get_dummies(arm).drop(columns="none").assign(visits=visits)
    model = GroupLiNGAM(0, Knowledge(exogenous=["calls", "texts"])).fit(table)
    effects = [model.estimate_total_effect(table, name, "visits") for name in ("calls", "texts")]
    assert effects == pytest.approx([1, 0.4], abs=0.1)

"""A file that was read with the wrong separator or header is named as such."""

import io

import pandas as pd
import pytest
from helpers import diamond, warnings_of

from lingam_group import GroupLiNGAM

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

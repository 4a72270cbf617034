"""What a researcher knows of the design, by column name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .parameters import require

_Column = str | int


def _columns(given: Any, statement: str) -> list:
    is_one = np.isscalar(given)
    columns = [given] if is_one or not isinstance(given, Iterable) else list(given)
    wanted = "a column's name or position, or a list of them"
    require(all(map(np.isscalar, columns)), statement, given, wanted)
    return columns


def _pairs(given: Any, statement: str) -> list[list]:
    wanted = "a list of (cause, effect) pairs, or a dict from cause to effect"
    require(isinstance(given, Iterable) and not isinstance(given, str), statement, given, wanted)
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    require(
        all(not np.isscalar(pair) and len(pair) == 2 for pair in pairs), statement, given, wanted
    )
    return [
        [cause, effect]
        for causes, effects in pairs
        for cause in _columns(causes, statement)
        for effect in _columns(effects, statement)
    ]


def _blocks(given: Any) -> list[list] | dict[str, list]:
    wanted = "a list of lists of columns, or a dict from a hidden cause's name to its columns"
    if isinstance(given, Mapping):
        require(all(isinstance(name, str) for name in given), "blocks", given, wanted)
        return {name: _columns(columns, "blocks") for name, columns in given.items()}
    require(isinstance(given, Iterable) and not isinstance(given, str), "blocks", given, wanted)
    blocks = list(given)
    require(not blocks or not all(map(np.isscalar, blocks)), "blocks", given, wanted)
    return [_columns(block, "blocks") for block in blocks]


class Knowledge:
    """What is known before the data are seen, for an estimator's ``prior_knowledge``.

    Columns are given by name, or by position among the variables. Either end of a pair may be a
    list of columns, which stands for every pair between the two ends.

    Parameters
    ----------
    tiers : list of lists of columns, optional
        No variable acts on one in an earlier tier. Columns in no tier are left free.
    exogenous : list of columns, optional
        These have no cause, seen or hidden, that acts on the other variables: a random
        assignment, or a date of birth.
    sinks : list of columns, optional
        These act on no variable.
    required, forbidden : list of (cause, effect), optional
        Direct edges that are there, and that are not.
    instruments : dict, optional
        ``{"weather": "price"}`` says that weather is exogenous and acts on the other variables
        only through price. That identifies the effects of price under a hidden cause or feedback.
        An instrument may act through several variables, as in ``{"z": ["a", "b"]}``; it then takes
        as many instruments as variables.
    paths, no_paths : list of (cause, effect), optional
        Effects, direct or not, that are there, and that are not.
    blocks : list of lists of columns, or dict, optional
        Each list is one block, with no other member, and the order of the blocks is found. A dict
        such as ``{"anxiety": ["N1", "N2", "N3"]}`` also says that the columns, three or more,
        measure one hidden cause of that name. The other statements may use such a name.

    Examples
    --------
    >>> Knowledge(tiers=["age", ["diet", "exercise"]], sinks="pressure")
    Knowledge(tiers=[['age'], ['diet', 'exercise']], sinks=['pressure'])
    """

    def __init__(
        self,
        tiers: Iterable[_Column | Iterable[_Column]] | None = None,
        exogenous: _Column | Iterable[_Column] | None = None,
        sinks: _Column | Iterable[_Column] | None = None,
        required: Iterable | None = None,
        forbidden: Iterable | None = None,
        instruments: Mapping[_Column, _Column | Iterable[_Column]] | None = None,
        *,
        paths: Iterable | None = None,
        no_paths: Iterable | None = None,
        blocks: Iterable[Iterable[_Column]] | Mapping[str, Iterable[_Column]] | None = None,
    ) -> None:
        def or_none(given: Any) -> Any:
            return [] if given is None else given

        is_list = isinstance(or_none(tiers), Iterable) and not isinstance(
            tiers, str | Mapping | set
        )
        require(is_list, "tiers", tiers, "a list of tiers, earliest first, each a list of columns")
        self.tiers = [_columns(tier, "tiers") for tier in or_none(tiers)]
        self.exogenous = _columns(or_none(exogenous), "exogenous")
        self.sinks = _columns(or_none(sinks), "sinks")
        self.required = _pairs(or_none(required), "required")
        self.forbidden = _pairs(or_none(forbidden), "forbidden")
        self.instruments = _pairs(or_none(instruments), "instruments")
        self.paths = _pairs(or_none(paths), "paths")
        self.no_paths = _pairs(or_none(no_paths), "no_paths")
        self.blocks = _blocks(or_none(blocks))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"blocks": [], **state})  # which earlier releases lacked

    def __repr__(self) -> str:
        said = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Knowledge({', '.join(said)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Knowledge) and vars(self) == vars(other)


Knowledge.__module__ = "lingam_group"  # so that pickles outlive this private module

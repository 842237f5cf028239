"""The classes of the reports that estimators return."""

from typing import Any

from ._persistence import Stored
from ._report.tables import Table, add_column, render
from ._utils import Array, require

__all__ = ["Profiles", "Summary"]


def _uniform(values: Array) -> list[Any]:
    """The values as a list of one type, as polars needs. Mixed types become text."""
    if len(set(map(type, listed := values.tolist())) - {type(None)}) <= 1:
        return listed
    return [None if value is None else str(value) for value in listed]


class Summary(Stored):
    """A report that shows as text in a terminal, and as tables in a notebook.

    It comes from a mixture's or a clustering's ``summary``, and is not made directly.
    """

    #: The id of the cluster in each row of the frame, if its rows are clusters.
    _ids: Array | None = None

    def __init__(
        self,
        title: str,
        tables: list[Table],
        frame: dict[str, Array],
        library: str,
        index: str | None,
        note: str = "",
        **attributes: Any,
    ) -> None:
        vars(self).update(attributes)
        self._text, self._html = render(title, tables, note)
        self._frame, self._library, self._index = frame, library, index

    def to_frame(self) -> Any:
        """Return the figures of the report as a data frame.

        That of a ``summary`` has a row for each component or cluster. A column of the
        data gives its name to each one's centre or commonest level, and further columns
        add a word to that name, as in ``"age sd"``. The index has the clusters' ids.
        Polars has no index, so after a warm start they are in a column ``cluster``.

        Returns
        -------
        DataFrame
            One of polars if the model was fitted to one, and else of pandas.
        """
        frame, ids = dict(self._frame), self._ids
        if self._library != "polars":
            found = require("pandas", "pandas").DataFrame(frame, ids)
            return found.rename_axis(self._index)
        if ids is not None and ids.tolist() != list(range(len(ids))):
            add_column(frame, "cluster", ids)
        columns = {name: _uniform(values) for name, values in frame.items()}
        return require("polars", "polars").DataFrame(columns, strict=False)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html


class Profiles(Summary):
    """What ``profiles`` returns. It shows as a table, with a column per cluster.

    :meth:`to_frame` has a row for each cluster and number or level, and the columns
    ``cluster``, ``column``, ``level``, ``estimate`` and ``overall``. A number has no
    ``level``, and a date is in seconds since 1970. With ``names`` it has ``name`` too.
    """

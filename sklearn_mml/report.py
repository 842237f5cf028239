"""The class of what every ``summary`` method returns."""

from typing import Any

from ._optional import require
from ._persistence import Stored
from ._report.tables import Table, render
from ._typing import Array

__all__ = ["Summary"]


class Summary(Stored):
    """A report that shows as text in a terminal, and as tables in a notebook.

    It comes from a mixture's or a clustering's ``summary``, and is not made directly.
    """

    def __init__(
        self,
        title: str,
        tables: list[Table],
        frame: dict[str, Array],
        library: str,
        index: str | None,
        note: str = "",
    ) -> None:
        self._text, self._html = render(title, tables, note)
        self._frame, self._library, self._index = frame, library, index

    def to_frame(self) -> Any:
        """Return the components or the clusters as a data frame, with a row for each.

        A column of the data gives its name to each one's centre or commonest
        level, and further columns add a word to that name, as in ``"age sd"``.

        Returns
        -------
        DataFrame
            One of polars if the model was fitted to one, and else of pandas.
        """
        if self._library == "polars":
            columns = {name: values.tolist() for name, values in self._frame.items()}
            return require("polars", "polars").DataFrame(columns, strict=False)
        frame = require("pandas", "pandas").DataFrame(self._frame)
        return frame.rename_axis(self._index)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html

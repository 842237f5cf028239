"""Tables of text, and how they show in a terminal and in a notebook."""

from dataclasses import dataclass, replace
from html import escape
from itertools import zip_longest
from textwrap import wrap

from .._utils import Array

LINE_WIDTH = 100
#: The most rows of a long table that its text shows.
MOST_SHOWN = 60


@dataclass(frozen=True)
class Table:
    """Entries of text, under a caption and a header."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    is_prose: bool = False  #: Whether entries are aligned left, unlike numbers.
    #: Whether a table that is too wide wraps its longest entries, to stay in one piece.
    folds: bool = False

    def head(self) -> "Table":
        """The first rows of the table, if it has too many to show."""
        if len(self.rows) <= MOST_SHOWN:
            return self
        more = f": the first {MOST_SHOWN} of the {len(self.rows)} in to_frame()"
        return replace(self, caption=self.caption + more, rows=self.rows[:MOST_SHOWN])

    @property
    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.header, *self.rows)]

    @property
    def width(self) -> int:
        """The characters in a line of the table's text, before any wrapping."""
        return sum(self._widths) + 2 * len(self.header[1:])

    def text(self) -> str:
        """The table as aligned text.

        Columns that do not fit go in further panels, each of which repeats the first
        column.
        """
        widths, rows = self._widths, [self.header, *self.rows]
        if self.folds:
            for _ in range(self.width - LINE_WIDTH):
                widths[widths.index(max(widths))] -= 1
            folded = (map(wrap, row, widths) for row in rows)
            rows = [list(x) for row in folded for x in zip_longest(*row, fillvalue="")]
        panels, used = [[0]], widths[0]
        for i in range(1, len(widths)):
            if used + 2 + widths[i] > LINE_WIDTH and len(panels[-1]) > 1:
                panels.append([0])
                used = widths[0]
            panels[-1].append(i)
            used += 2 + widths[i]

        def line(row: list[str], panel: list[int]) -> str:
            rest = [row[i].rjust(widths[i] * (not self.is_prose)) for i in panel[1:]]
            return "  ".join([row[0].ljust(widths[0]), *rest])

        blocks = ["\n".join(line(row, panel) for row in rows) for panel in panels]
        return f"{self.caption}\n" + "\n\n".join(blocks)

    def html(self) -> str:
        def line(entries: list[str], tag: str) -> str:
            inner = "".join(f"<{tag}>{escape(entry)}</{tag}>" for entry in entries)
            return f"<tr>{inner}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        return (
            f"<table><caption>{escape(self.caption)}</caption>"
            f"<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


def render(title: str, tables: list[Table], note: str = "") -> tuple[str, str]:
    """A report as text and as HTML, with a `note` under its title."""
    head = "\n".join([title, *wrap(note, LINE_WIDTH)])
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return "\n\n".join([head, *(table.text() for table in tables)]), (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(title)}</strong></p>"
        f"{note and f'<p>{escape(note)}</p>'}"
        f"{''.join(table.html() for table in tables)}</div>"
    )


def add_column(frame: dict[str, Array], name: str, values: Array) -> None:
    """Add a column to `frame`.

    Underscores are appended to `name` until it is unused.
    """
    while name in frame:
        name += "_"
    frame[name] = values


def plural(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n > 1)}"


def count(weight: float) -> str:
    """Format a number of rows, which need not be whole."""
    return f"{weight:,.0f}" if weight >= 100 else f"{weight:.3g}"

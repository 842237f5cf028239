"""What every display has: its data as fields, and a method that draws them."""

from typing import Any

from .._persistence import Stored
from .._typing import Self
from . import _style


class Display(Stored):
    """A subclass is a dataclass, and writes `_draw` or, if it has options, `plot`."""

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        self._draw(ax)
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def _use(self, ax: Any) -> Any:
        """Keep and return the caller's axes, or new ones."""
        self.ax_ = _style.axes(ax)
        self.figure_ = self.ax_.figure
        return self.ax_

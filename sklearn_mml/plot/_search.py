"""The course of a search, and the trade between the two parts of the message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._mixtures.base import BaseMixture
from .._utils import Self, require
from . import _style

# Beyond this many states, only some are marked with their number of components.
_MOST_NOTES = 16


def _history(estimator: Any) -> list[dict[str, Any]]:
    mixture = _style.fitted(estimator, BaseMixture)
    if not hasattr(mixture, "history_"):
        raise ValueError(
            "This mixture was built from parameters, so it has no search to show."
        )
    return mixture.history_


def _whole_ticks(ax: Any) -> None:
    ticker = require("matplotlib.ticker", "plot")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))


def _excess_scale(ax: Any, linear_below: float) -> None:
    """Use a log scale, as early moves save far more bits than those that decide K."""
    ax.set_yscale("symlog", linthresh=linear_below)
    ax.set_ylim(-linear_below / 5, 3 * max(ax.dataLim.y1, linear_below))
    ax.spines[["top", "right"]].set_visible(False)
    _whole_ticks(ax)


@dataclass(kw_only=True, eq=False, repr=False)
class SearchPathDisplay(_style.Display):
    """The message length after each accepted move, and the number of components.

    Parameters
    ----------
    history : list of dict
        A mixture's ``history_``.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    line_ : matplotlib Line2D
        The path.
    """

    history: list[dict[str, Any]]

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the search of a fitted mixture.

        Parameters
        ----------
        estimator : MMLGaussianMixture, MMLStudentMixture or MMLvMFMixture
            The mixture, or a clustering or an outlier detector that holds one.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        return cls(history=_history(estimator)).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax = self._use(ax)
        lengths = np.array([state["message_length"] for state in self.history])
        moves = np.array([state["move"] for state in self.history])
        excess, steps = lengths - lengths.min(), np.arange(len(lengths))
        (self.line_,) = ax.plot(steps, excess, color=_style.GREY, zorder=1)
        for i, move in enumerate(dict.fromkeys(moves)):
            style = {"marker": "os^vDPX<>*"[i % 10], "color": _style.PALETTE[i % 20]}
            ax.scatter(steps[moves == move], excess[moves == move], label=move, **style)
        for step in steps[:: -1 - len(steps) // _MOST_NOTES]:
            note = str(self.history[step]["n_components"])
            at = step, excess[step]
            ax.annotate(note, at, (4, 5), textcoords="offset points", fontsize=8)
        ax.set_xlabel("accepted state (marked with its number of components)")
        ax.set_ylabel(f"bits above the shortest, {lengths.min():,.0f}")
        _excess_scale(ax, 10)
        ax.legend(frameon=False, fontsize=8)


@dataclass(kw_only=True, eq=False, repr=False)
class MessageLengthDisplay(_style.Display):
    """Both parts of the message, and their total, against the number of components.

    Each curve is drawn above its own minimum, so that all three share one scale.

    Parameters
    ----------
    history : list of dict
        States as in ``history_``. The shortest is shown for each number of components.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        The first part, the second part and the total.
    """

    history: list[dict[str, Any]]

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the states that one or more searches went through.

        Parameters
        ----------
        estimator : fitted mixture, or a list of them
            One search visits only some numbers of components. For a whole curve,
            pass mixtures fitted to the same rows with each ``n_components``.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : object
            The display.
        """
        several = estimator if isinstance(estimator, Sequence) else [estimator]
        history = [state for each in several for state in _history(each)]
        return cls(history=history).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax, self.lines_ = self._use(ax), []
        longest_first = sorted(self.history, key=lambda state: -state["message_length"])
        best = {state["n_components"]: state for state in longest_first}
        counts = sorted(best)
        curves = [
            ("model_bits", "first part (model)", _style.PALETTE[0], "s--"),
            ("data_bits", "second part (data)", _style.PALETTE[1], "^:"),
            ("message_length", "total", _style.INK, "o-"),
        ]
        for key, name, colour, style in curves:
            bits = np.array([best[k][key] for k in counts])
            label = f"{name}, from {bits.min():,.0f}"
            excess = bits - bits.min()
            self.lines_ += ax.plot(counts, excess, style, c=colour, ms=4, label=label)
        ax.axvline(longest_first[-1]["n_components"], color=_style.GREY, zorder=0)
        ax.set(xlabel="number of components", ylabel="bits above each curve's minimum")
        _excess_scale(ax, 10)
        ax.legend(frameon=False, fontsize=8)

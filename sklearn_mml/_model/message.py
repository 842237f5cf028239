"""What a search found out beside the parameters. Lengths are in bits."""

from dataclasses import dataclass
from typing import Any

from .._data.evidence import Evidence
from .._em.mixture import BIT
from .._search.job import Outcome
from .._typing import Self


@dataclass(frozen=True, kw_only=True)
class Message:
    """The message that states a mixture and its training rows, and how it was found."""

    criterion: str
    length: float
    terms: dict[str, float]
    total_weight: float  #: Of the rows, as the user gave it.
    row_weight: float  #: The weight that counted as one row.
    one_component: float  #: The length with a single component.
    #: For -1 and +1, how much longer the best message with so many more components was.
    margins: dict[int, float]
    rivals: dict[str, float] | None  #: The lengths of the families that were compared.
    history: list[dict[str, Any]]
    converged: bool
    n_iter: int

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        criterion: str,
        total_weight: float,
        evidence: Evidence,
        started: float,
    ) -> Self:
        """Record a search that `started` at this time."""
        _, fit, history, one_component, rivals = outcome
        return cls(
            criterion=criterion,
            length=float(fit.length / BIT),
            terms=_in_bits(fit.terms._asdict()),
            total_weight=total_weight,
            row_weight=evidence.row_weight,
            one_component=float(one_component / BIT),
            margins=_in_bits(history.margins),
            rivals=rivals and _in_bits(rivals),
            history=[
                {
                    "move": state.move,
                    "n_components": len(state.mixture),
                    "model_bits": float(sum(state.terms[:-1]) / BIT),
                    "data_bits": float(state.terms.data / BIT),
                    "message_length": float(sum(state.terms) / BIT),
                    "seconds": state.time - started,
                }
                for state in history.states
            ],
            converged=bool(fit.converged),
            n_iter=fit.n_iter,
        )


def _in_bits(nats: dict[Any, float]) -> dict[Any, float]:
    return {key: float(length / BIT) for key, length in nats.items()}

"""Errors and warnings about a fit: too few rows, too little memory, an early end."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.training import TrainingData
from .._em.message import BIT
from .._input.parameters import RULED_OUT, is_auto
from .._search.engine import Outcome
from .._search.problem import Settings
from .._utils import warn

NO_PRICE = (
    "A marginal or a conditional with factor covariances has no message, as no search "
    "stated its subspace. Use score, or fit a mixture to those columns."
)


def check_counts(estimator: Any, data: TrainingData, settings: Settings) -> None:
    """Before a search, check that the rows and their weights suffice for it."""
    n_rows, total = data.n_rows, data.total
    if settings.fewest > max(n_rows, total):
        name = "min_components" if is_auto(estimator.n_components) else "n_components"
        raise ValueError(
            f"{name}={settings.fewest} is more than the {n_rows} sample(s) that X has "
            "to fit. Ask for fewer components."
        )
    if total < 1e-100:
        raise ValueError("The sum of sample_weight is all but zero. Scale it up.")
    # Empty rows are expected only where gaps are allowed.
    if data.n_empty and data.support.nan_refusal:
        warn(
            f"X has {data.n_empty} row(s) that carry no weight, as each "
            f"{data.support.emptiness}."
        )
    if n_rows > 1 and total < 1.01:
        warn(
            f"sample_weight sums to {total:.3g}, but weights are counts of rows: this "
            "is the evidence of one row at most. Scale the weights to sum to the "
            "number of observations."
        )


def check_outcome(estimator: Any, outcome: Outcome) -> None:
    """After a search, warn if it stopped early or at a bound."""
    if outcome.fit.terms.n_components >= RULED_OUT * BIT:
        raise ValueError(
            "n_components_prior rules out every number of components that the search "
            "reached. Start inside its support, with init_components or min_components."
        )
    if outcome.history.timed_out:
        warn(
            f"The search stopped at max_time={estimator.max_time} seconds, and returns "
            "the best mixture so far. Raise max_time, or go on with warm_start.",
            ConvergenceWarning,
        )
    elif not outcome.fit.converged and outcome.fit.n_iter >= estimator.max_iter > 0:
        warn(
            f"EM did not converge in max_iter={estimator.max_iter} iterations. Raise "
            "max_iter or tol.",
            ConvergenceWarning,
        )
    if is_auto(estimator.n_components) and len(outcome.fit) == estimator.max_components:
        warn(
            f"The search ended at max_components={estimator.max_components}, and more "
            "components may fit better. Raise max_components to find out.",
            ConvergenceWarning,
        )


# Copies of one component's parameters that a search holds, whatever their number.
_WORKING_COPIES = 48
_COPIES_PER_COMPONENT = 16
# Where a container sees its own limit, under cgroups version 2 and version 1.
_CGROUP_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)
_GIB = 2**30
# With this many columns, the 2,000 dense rows that a fit may hold take 1.5 GiB.
_MOST_COLUMNS = 100_000


def check_width(n_columns: int) -> None:
    """Refuse more numeric columns than any structure takes."""
    if n_columns > _MOST_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} numeric columns, and the limit is {_MOST_COLUMNS:,}. "
            "Keep those that vary most, such as with TfidfVectorizer(max_features=...)."
        )


def _known_limits() -> list[tuple[int, str]]:
    """The known bounds on memory in bytes, each with its words for an error message."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        pages = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        limits.append((pages, "this machine has"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # No limit is written as "max".
            limits.append((int(Path(path).read_text()), "this container is limited to"))
    return [limit for limit in limits if 0 < limit[0] < 2**60]


def memory_shortfall(entries_per_component: int, n_components: int) -> str | None:
    """Words that say how a search would exceed the memory, or None if it fits."""
    copies = _WORKING_COPIES + _COPIES_PER_COMPONENT * n_components
    needed = 8 * entries_per_component * copies
    need = f"would need about {needed / _GIB:,.1f} GiB of memory"
    if limits := _known_limits():
        limit, holder = min(limits)
        excess = f"{need}, and {holder} {limit / _GIB:,.1f} GiB"
        return excess if needed > limit else None
    try:
        np.empty(needed, dtype=np.uint8)  # Pages that are never written take no memory.
    except (MemoryError, ValueError):
        return f"{need}, which could not be allocated"
    return None

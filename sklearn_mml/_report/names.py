"""What reports and displays call the clusters."""

from typing import Any

import numpy as np

from .._utils import Array, short

#: The most characters of a name.
NAME_WIDTH = 36
# If a name is a list of terms, so many of them are shown.
_N_TERMS = 3


def ids_of(estimator: Any) -> Array:
    """The ids of a fitted clustering's clusters, or 0, 1, ... for a mixture."""
    if hasattr(estimator, "cluster_ids_"):
        return estimator.cluster_ids_
    return np.arange(getattr(estimator, "mixture_", estimator).n_components_)


def given_names(names: Any, ids: Array) -> list[str]:
    """The user's name for each cluster, or its first terms, or else "".

    A list is in the order of the clusters. A dict is by id, and may hold ids that are
    no longer in use. Its keys may be text, as after a round trip through JSON.
    """
    if names is None:
        return [""] * len(ids)
    if not hasattr(names, "items"):
        if isinstance(names, str) or len(names) != len(ids):
            raise ValueError(
                f"names has {1 if isinstance(names, str) else len(names)} entries for "
                f"{len(ids)} clusters. Give one for each, or a dict by cluster."
            )
        names = dict(zip(ids, names))
    by_id = {str(key): name for key, name in names.items()}
    if by_id and by_id.keys().isdisjoint(map(str, ids)):
        raise ValueError(
            f"The keys of names must be cluster ids, {short(ids.tolist(), 60)}, "
            f"got {short(list(by_id), 60)}."
        )
    each = (np.atleast_1d(by_id.get(str(j), ""))[:_N_TERMS] for j in ids)
    return [", ".join(map(str, terms)) for terms in each]


def cluster_names(names: Any, ids: Array) -> list[str]:
    """Each cluster's id, followed by any name, on one short line."""
    each = zip(ids, given_names(names, ids))
    return [short(f"{j} {name}", NAME_WIDTH) for j, name in each]

"""Fit a mixture to each class, under one prior and with any unlabelled rows."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._data.input import Input
from .._data.source import ArraySource
from .._search.labelled import UNLABELLED, LabelledSearch
from .._typing import Array, Matrix
from .validation import is_auto

# A class with fewer rows says too little about its own spread.
_FEW_ROWS = 5
# What a class's mixture tells of its own search.
_OF_SEARCH = (
    "labels_",
    "history_",
    "message_length_",
    "message_length_terms_",
    "covariance_type_lengths_",
    "n_iter_",
    "converged_",
    "_evidence",
)
# The user's limits on the search hold for each class, not for all together.
_UNCONSTRAINED = {
    "n_components": "auto",
    "min_components": 1,
    "max_components": None,
    "n_components_prior": None,
    "max_time": None,
}


class Classes(NamedTuple):
    """One mixture of the components of all classes."""

    joint: Any
    owners: Array  #: (n_components,) the class of each.
    searches: dict[int, Any]  #: The mixture that was found for each class alone.

    def resp(self, rows: Matrix, n_classes: int) -> Array:
        """The (n_samples, n_classes) probabilities."""
        predictor, like = self.joint._predictor(), np.empty((0, len(self.owners)))
        by_component = predictor.map(ArraySource(rows), predictor.resp, like)
        return by_component @ np.eye(n_classes)[self.owners]

    def mixture(self, c: int) -> Any:
        """That of one class, with the joint estimates."""
        mixture, search = self.joint._subset(self.owners == c), self.searches[c]
        for name in _OF_SEARCH:
            if hasattr(search, name):
                setattr(mixture, name, getattr(search, name))
        return mixture.set_params(**search.get_params())


class ClassFitter:
    """Fits checked rows of positive weight, given the `codes` of their classes.

    `whole` is a mixture of one component on all of them, and `template` has the
    user's parameters.
    """

    def __init__(
        self, template: Any, whole: Any, rows: Matrix, weights: Array, codes: Array
    ) -> None:
        self._template = clone(template).set_params(resolution=whole.resolution_)
        self._whole, self._rows, self._codes = whole, rows, codes
        self._survey = whole._survey(whole._read(ArraySource(rows, weights)))
        self._searches = self._search_each(codes, weights)
        # Weights that balance the classes add no evidence.
        units = np.full(codes.max() + 2, whole._unit)
        units[list(self._searches)] = [each._unit for each in self._searches.values()]
        self._evidence = weights / units[codes]

    def fit(self) -> Classes:
        """The shortest message, from a few guesses at the unlabelled rows' classes."""
        best = self._join(self._codes, self._searches)
        if self._codes.min() > UNLABELLED:
            return best
        fits = [best, self._from_guess(self._by_shared_components())]
        best = min(fits, key=_length)
        resp = best.resp(self._rows, self._codes.max() + 1)
        return min(best, self._from_guess(resp.argmax(axis=1)), key=_length)

    def _new(self, **params: Any) -> Any:
        """An estimator that knows the columns, and shares nothing once it is fitted."""
        given = {**clone(self._template).get_params(), **params}
        return copy.copy(self._whole).set_params(**given)

    def _search(self, members: Array, weights: Array) -> Any:
        rows, weights = self._rows[members], weights[members]
        if isinstance(rows, np.ndarray) and np.isnan(rows).any():
            unseen = np.isnan(rows).all(axis=0)  # Such a column is made constant.
            rows = np.where(unseen, np.nanmin(self._rows, axis=0), rows)
        room, auto = max(int(weights.sum()), 1), is_auto(self._template.n_components)
        name = "min_components" if auto else "n_components"
        mixture = self._new(**{name: min(getattr(self._template, name), room)})
        mixture._fit_rows(rows, weights, whole=self._survey)
        return mixture

    def _search_each(self, codes: Array, weights: Array) -> dict[int, Any]:
        classes = np.unique(codes[codes > UNLABELLED]).tolist()
        return {c: self._search(np.flatnonzero(codes == c), weights) for c in classes}

    def _by_shared_components(self) -> Array:
        """Guess that a component of all rows is of the class of its labelled ones."""
        codes, known = self._codes, self._codes > UNLABELLED
        mixture = self._search(np.arange(len(codes)), self._evidence)
        votes = np.zeros((mixture.n_components_, codes.max() + 1))
        np.add.at(votes, (mixture.labels_[known], codes[known]), self._evidence[known])
        winners = np.where(votes.any(axis=1), votes.argmax(axis=1), UNLABELLED)
        return winners[mixture.labels_]

    def _from_guess(self, guess: Array) -> Classes:
        codes = np.where(self._codes > UNLABELLED, self._codes, guess)
        return self._join(codes, self._search_each(codes, self._evidence))

    def _read(self, members: Array, labels: Array | None = None) -> Input:
        rows, weights = self._rows[members], self._evidence[members]
        return self._whole._read(ArraySource(rows, weights, labels))

    def _join(self, codes: Array, searches: dict[int, Any]) -> Classes:
        """Run one EM, from the components that were found for each class alone."""
        within = np.zeros(len(codes), dtype=int)
        for c, search in searches.items():
            within[codes == c] = search.labels_
        assigned = np.flatnonzero(codes > UNLABELLED)
        pairs = np.column_stack([codes, within])[assigned]
        pairs, labels = np.unique(pairs, axis=0, return_inverse=True)
        owners = pairs[:, 0]

        parts = {
            c: self._read(np.flatnonzero(self._codes == c))
            for c in np.unique(self._codes).tolist()
        }
        search = LabelledSearch(owners, parts, self._read(assigned, labels.ravel()))
        # The paper's criterion has no prior for the classes to share.
        joint = self._new(**_UNCONSTRAINED, criterion="mml")
        order = joint._fit_rows(
            self._rows, self._evidence, whole=self._survey, search=search
        )
        owners = owners[order]
        if (few := np.bincount(owners, joint._counts())[owners] < _FEW_ROWS).any():
            joint._lend_spread(few, self._whole if few.all() else joint._subset(~few))
        return Classes(joint, owners, searches)


def _length(classes: Classes) -> float:
    return classes.joint.message_length_

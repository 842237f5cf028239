"""Fit a mixture to each class, under one prior and with any unlabelled rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from tqdm import tqdm

from .._data.sample import hash_rows
from .._data.source import ArraySource, Block
from .._data.training import TrainingData
from .._input.parameters import is_auto
from .._input.schema import CheckedInput
from .._mixtures.fitting import fit_model, set_model
from .._model.base import Model
from .._model.halves import halves
from .._prepare.weights import Evidence
from .._search.labelled import UNLABELLED, LabelledSearch
from .._utils import Array, Matrix
from .base import UNLIMITED

# A class with fewer rows says too little about its own spread.
_FEW_ROWS = 5


class Classes(NamedTuple):
    """One model of the components of all classes."""

    joint: Any
    owners: Array  #: (n_components,) the class of each.
    searches: dict[int, Any]  #: The mixture that was found for each class alone.
    #: (n_samples,) the class of each row in those searches, guesses included.
    codes: Array

    def resp(self, rows: Matrix, n_classes: int) -> Array:
        """The (n_samples, n_classes) probabilities of the classes."""
        by_component = self.joint.predict_proba(ArraySource(rows))
        return by_component @ np.eye(n_classes)[self.owners]

    def mixture(self, c: int) -> Any:
        """The mixture of class `c`, with the joint estimates and its
        own search's message.
        """
        own, model = self.searches[c], self.joint.subset(self.owners == c)
        model = replace(model, message=own.model_.message)
        return set_model(clone(own), model, own.labels_)


class ClassFitter:
    """Fits rows, given the `codes` of their classes and the user's `template`."""

    def __init__(
        self, template: Any, X: CheckedInput, weights: Array, codes: Array
    ) -> None:
        # A fit of one component checks all rows, and prepares their columns.
        self.overall = clone(template).set_params(n_components=1, verbose=0)
        whole = fit_model(self.overall, X, weights)
        self._model: Model = set_model(self.overall, whole.model, whole.labels).model_
        used = np.flatnonzero(weights * self._model.density.support.informative(X.rows))
        if codes[used].max() == UNLABELLED:
            raise ValueError("No row has both a class and a weight. Label some.")
        self._rows, self._codes = X.rows[used], codes[used]
        self.used = self._rows, weights[used], self._codes
        self._template = clone(template)
        self._whole = whole.prepared
        self._searches = self._search_each(self._codes, weights[used])

        # Weights that balance the classes add no evidence.
        self._evidence = self._model.evidence(weights[used] * 1.0)
        for c, search in self._searches.items():
            own = self._codes == c
            self._evidence[own] = search.model_.evidence(weights[used][own])
        if not np.array_equal(self._evidence, weights[used]):
            rows = CheckedInput(X.schema, self._rows)
            self._whole = fit_model(self.overall, rows, self._evidence).prepared

    def fit(self) -> Classes:
        """Fit all classes. With unlabelled rows, keep the shortest of three guesses."""
        best = self._join(self._codes, self._searches)
        if self._codes.min() > UNLABELLED:
            return best
        fits = [best, self._from_guess(self._by_shared_components())]
        best = min(fits, key=_length)
        resp = best.resp(self._rows, self._codes.max() + 1)
        return min(best, self._from_guess(resp.argmax(axis=1)), key=_length)

    def _search(self, members: Array, weights: Array) -> Any:
        rows, weights = self._rows[members], weights[members]
        room, mixture = max(int(weights.sum()), 1), clone(self._template)
        name = "min_components" if is_auto(mixture.n_components) else "n_components"
        mixture.set_params(**{name: min(getattr(mixture, name), room)})
        X = CheckedInput(self._model.schema, rows)
        found = fit_model(mixture, X, weights, whole=self._whole)
        return set_model(mixture, found.model, found.labels)

    def _search_each(self, codes: Array, weights: Array) -> dict[int, Any]:
        classes = np.unique(codes[codes > UNLABELLED]).tolist()
        if self._template.verbose:
            classes = tqdm(classes, "classes", leave=False)
        return {c: self._search(np.flatnonzero(codes == c), weights) for c in classes}

    def _by_shared_components(self) -> Array:
        """Guess classes from one mixture of all rows, by a vote of each
        one's labelled rows.
        """
        codes, known = self._codes, self._codes > UNLABELLED
        mixture = self._search(np.arange(len(codes)), self._evidence)
        votes = np.zeros((mixture.n_components_, codes.max() + 1))
        np.add.at(votes, (mixture.labels_[known], codes[known]), self._evidence[known])
        winners = np.where(votes.any(axis=1), votes.argmax(axis=1), UNLABELLED)
        return winners[mixture.labels_]

    def _from_guess(self, guess: Array) -> Classes:
        codes = np.where(self._codes > UNLABELLED, self._codes, guess)
        return self._join(codes, self._search_each(codes, self._evidence))

    def on_halves(self, found: Classes) -> Iterator[tuple[Array, Classes]]:
        """For each half of the rows, yield each row's share in it, and
        the fit to it.
        """
        rows = Block(self._rows, self._evidence)
        for share in halves(found.joint, rows, self._codes):
            if share[self._codes > UNLABELLED].any():
                yield share, self._join(found.codes, found.searches, share)

    def _join(
        self, codes: Array, searches: dict[int, Any], share: Array | float = 1.0
    ) -> Classes:
        """Run one EM, from the components that were found for each class alone.

        Each row's weight is multiplied by its `share`.
        """
        evidence, model = self._evidence * share, self._model

        def read(at: Array, weights: Array, labels: Any = None) -> TrainingData:
            source = ArraySource(self._rows[at], weights, labels)
            return TrainingData.read(source, model.density.support, model.max_entries)

        within, seen = np.zeros(len(codes), dtype=int), evidence > 0
        for c, search in searches.items():
            within[codes == c] = search.labels_
        known = np.unique(self._codes[seen])
        assigned = np.flatnonzero(seen & (codes > UNLABELLED) & np.isin(codes, known))
        pairs = np.column_stack([codes, within])[assigned]
        pairs, labels = np.unique(pairs, axis=0, return_inverse=True)
        owners, labels = pairs[:, 0], labels.ravel()
        # Merge repeats into weights, so that repeating and weighting a row give
        # identical results.
        keys = np.rec.fromarrays([labels, hash_rows(self._rows[assigned])])
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        merged = np.bincount(which, evidence[assigned])
        start = read(assigned[first], merged, labels[first])

        members = {c: np.flatnonzero(self._codes == c) for c in known.tolist()}
        parts = {c: read(at, evidence[at]) for c, at in members.items()}
        search = LabelledSearch(owners, parts, start)
        free = clone(self._template).set_params(**UNLIMITED)
        X = CheckedInput(model.schema, self._rows)
        whole = self._whole._replace(evidence=Evidence.in_full(search.start))
        joint, _, order, _ = fit_model(free, X, evidence, search=search, whole=whole)
        owners = owners[order]
        if (few := np.bincount(owners, joint.counts)[owners] < _FEW_ROWS).any():
            lender = model if few.all() else joint.subset(~few)
            joint = joint.with_spread_of(lender, few)
        return Classes(joint, owners, searches, codes)


def _length(classes: Classes) -> float:
    return classes.joint.message.length

"""From term counts to directions, and from topics back to terms."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from ._input.parameters import check_real
from ._meta.clustering import MMLClustering
from ._persistence import Stored
from ._utils import Array, ArrayLike, Matrix, Self, restore_on_failure

__all__ = ["BM25Transformer", "top_terms", "topic_terms"]

# With at least this many columns, and this share of negative means, the input is taken
# for an embedding and not for term weights.
_EMBEDDING_COLUMNS, _NEGATIVE_SHARE = 32, 0.25


class BM25Transformer(Stored, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Weight term counts by Okapi BM25.

    A term that occurs ``f`` times in a document of ``L`` terms gets the weight
    ``idf * f * (k1 + 1) / (f + k1 * (1 - b + b * L / average_length_))``. Rows are
    not normalised; :class:`~sklearn_mml.MMLvMFMixture` does that itself.

    Parameters
    ----------
    k1 : float, default=1.2
        How slowly the weight saturates as a term is repeated.
    b : float, default=0.75
        How far the counts of long documents are discounted, from 0 to 1.

    Attributes
    ----------
    idf_ : ndarray of shape (n_features,)
        ``log(1 + (N - n + 0.5) / (n + 0.5))`` for a term in ``n`` of ``N`` documents.
    average_length_ : float
        The mean number of terms in a training document.
    n_features_in_ : int
        The number of terms.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had strings as names.

    Examples
    --------
    >>> from sklearn_mml.text import BM25Transformer
    >>> BM25Transformer().fit_transform([[2, 0], [1, 1]]).round(2)
    array([[0.25, 0.  ],
           [0.18, 0.69]])
    """

    def __init__(self, *, k1: float = 1.2, b: float = 0.75) -> None:
        self.k1 = k1
        self.b = b

    def _counts(self, X: Any, *, reset: bool) -> Matrix:
        X = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_non_negative=True,
        )
        counts = X.copy() if sparse.issparse(X) else sparse.csr_array(X)
        counts.sum_duplicates()
        counts.eliminate_zeros()
        return counts

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn how rare each term is, and how long a document is.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_documents, n_terms)
            Term counts.
        y : Ignored
            Present for consistency with scikit-learn.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        check_real(self.k1, "k1", min_val=0, max_val=np.inf, include_boundaries="left")
        check_real(self.b, "b", min_val=0, max_val=1)
        with restore_on_failure(self):
            counts = self._counts(X, reset=True)
            n_documents, n_terms = counts.shape
            frequency = np.bincount(counts.indices, minlength=n_terms)
            self.idf_ = np.log1p((n_documents - frequency + 0.5) / (frequency + 0.5))
            self.average_length_ = float(counts.data.sum(dtype=float) / n_documents)
        return self

    def transform(self, X: ArrayLike) -> Matrix:
        """Weight the counts.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_documents, n_terms)
            Term counts.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_documents, n_terms)
            The weights, sparse if `X` is.
        """
        check_is_fitted(self)
        counts = self._counts(X, reset=False)
        relative = np.asarray(counts.sum(axis=1)).ravel() / (self.average_length_ or 1)
        by_document = self.k1 * (1 - self.b + self.b * relative)
        damping = np.repeat(by_document, np.diff(counts.indptr))
        idf = self.idf_[counts.indices]
        counts.data *= idf * (self.k1 + 1) / (counts.data + damping)
        return counts if sparse.issparse(X) else counts.toarray()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _heaviest(weights: Array, names: Array, n_terms: int) -> list[str]:
    ranks = np.argsort(-weights, kind="stable")[:n_terms]
    return [str(names[i]) for i in ranks if weights[i] > 0]


def _topic_means(model: Any) -> Array:
    """The (n_topics, n_terms) means of the components, or weighted sums by cluster."""
    if not isinstance(model, MMLClustering):
        check_is_fitted(model, "means_")
        return model.means_
    check_is_fitted(model)
    mixture = model.mixture_
    members = np.eye(model.n_clusters_)[model.component_labels_]
    return members.T * mixture.weights_ @ mixture.means_


def top_terms(
    model: Any, terms: ArrayLike | None = None, *, n_terms: int = 10
) -> list[list[str]]:
    """List the terms that weigh most in each topic of a model of term weights.

    For embeddings, use :func:`topic_terms`.

    Parameters
    ----------
    model : MMLvMFMixture, MMLClustering or Pipeline
        A fitted mixture or clustering, or a pipeline that ends in one.
    terms : array-like of str, default=None
        The name of each column. By default, the names that the pipeline's earlier
        steps give, or those of the data frame that the model was fitted on.
    n_terms : int, default=10
        The most terms per topic.

    Returns
    -------
    list of list of str
        For each component or cluster, its terms of positive weight, heaviest first.
    """
    check_scalar(n_terms, "n_terms", Integral, min_val=1)
    last = model[-1] if isinstance(model, Pipeline) else model
    means = _topic_means(last)
    if means.shape[1] >= _EMBEDDING_COLUMNS and np.mean(means < 0) > _NEGATIVE_SHARE:
        raise ValueError(
            "The model's columns are often negative, so they are those of an embedding "
            "and not terms. Use sklearn_mml.text.topic_terms(documents, labels)."
        )
    if terms is None and last is not model and len(model) > 1:
        terms = model[:-1].get_feature_names_out()
    terms = getattr(last, "feature_names_in_", ()) if terms is None else terms
    names = np.asarray(terms)
    if names.shape != means.shape[1:]:
        raise ValueError(
            f"terms must name each of the {means.shape[1]} columns. Pass the "
            "vectorizer's get_feature_names_out(), or the whole pipeline as the model."
        )
    return [_heaviest(mean, names, n_terms) for mean in means]


def _check_documents(documents: Iterable[str], labels: Array) -> list[str]:
    texts = [documents] if isinstance(documents, str) else list(documents)
    if labels.shape != (len(texts),):
        raise ValueError(
            f"Got {len(texts)} document(s), and labels of shape {labels.shape}. Pass a "
            "list or a series of texts, and one label for each."
        )
    for i, text in enumerate(texts):
        if not isinstance(text, str | bytes):
            raise ValueError(
                f"Document {i} is of type {type(text).__name__}, and not text. Pass "
                'the documents themselves, with "" for a missing one.'
            )
    return texts


def topic_terms(
    documents: Iterable[str],
    labels: ArrayLike,
    *,
    n_terms: int = 10,
    vectorizer: CountVectorizer | None = None,
) -> dict[Any, list[str]]:
    """Name topics by their documents' own words, with class-based TF-IDF.

    A term that occurs ``f`` times in a topic and ``F`` times in all gets the weight
    ``f * log(1 + A / F)``, where ``A`` is the mean number of terms in a topic.

    Parameters
    ----------
    documents : iterable of str
        The texts.
    labels : array-like of shape (n_documents,)
        The topic of each, from any model.
    n_terms : int, default=10
        The most terms per topic.
    vectorizer : CountVectorizer, default=None
        What counts the terms; it is cloned. None takes words, but not English stop
        words. Pass one for another language, or for phrases.

    Returns
    -------
    dict
        For each label, noise included, its terms with the heaviest first.

    Examples
    --------
    >>> from sklearn_mml.text import topic_terms
    >>> texts = ["The new wing", "A wing has lift", "The new gene", "A gene in a cell"]
    >>> topic_terms(texts, [0, 0, 1, 1], n_terms=2)
    {0: ['wing', 'lift'], 1: ['gene', 'cell']}
    """
    check_scalar(n_terms, "n_terms", Integral, min_val=1)
    texts = _check_documents(documents, labels := np.asarray(labels))
    counter = CountVectorizer(stop_words="english")
    counter = counter if vectorizer is None else clone(vectorizer)
    topics, owners = np.unique(labels, return_inverse=True)
    members = sparse.csr_array((np.ones(len(texts)), (owners, np.arange(len(texts)))))
    counts = sparse.csr_array(members @ counter.fit_transform(texts))
    totals, names = counts.sum(axis=0), counter.get_feature_names_out()
    counts.sort_indices()
    counts.data *= np.log1p(totals.sum() / len(topics) / totals[counts.indices])
    rows = map(slice, counts.indptr, counts.indptr[1:])
    return {
        topic: _heaviest(counts.data[row], names[counts.indices[row]], n_terms)
        for topic, row in zip(topics.tolist(), rows)
    }

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import assert_same_partition, topics
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

from sklearn_mml import MMLvMFMixture
from sklearn_mml.text import BM25Transformer, top_terms


def test_bm25_weights():
    counts = np.array([[3, 0, 1], [1, 2, 0], [0, 0, 0], [1, 0, 0]])
    idf = np.log(1 + (4 - np.array([3, 1, 1]) + 0.5) / (np.array([3, 1, 1]) + 0.5))
    damping = 2 * (0.5 + 0.5 * counts.sum(axis=1, keepdims=True) / 2)
    matrix = sparse.csr_matrix(counts, dtype=float)
    weights = BM25Transformer(k1=2, b=0.5).fit_transform(matrix)
    assert sparse.issparse(weights)
    assert_allclose(weights.toarray(), idf * counts * 3 / (counts + damping))
    assert_allclose(matrix.toarray(), counts)


def test_from_documents_to_topics():
    counts, y = topics()
    words = np.array([f"topic{i // 50}word{i}" for i in range(counts.shape[1])])
    documents = [" ".join(words.repeat(row.astype(int))) for row in counts.toarray()]
    pipeline = make_pipeline(
        CountVectorizer(), BM25Transformer(), MMLvMFMixture(accept_sparse=True)
    )
    assert_same_partition(pipeline.fit_predict(documents), y)
    themes = [{term[:6] for term in terms} for terms in top_terms(pipeline)]
    assert sorted(map(tuple, themes)) == [("topic0",), ("topic1",), ("topic2",)]
    with pytest.raises(ValueError, match="terms must name"):
        top_terms(pipeline[-1])


def test_documents_are_never_made_dense(monkeypatch):
    counts, y = topics(n=30)
    wide = sparse.hstack([counts, sparse.csr_array((90, 5_000))], format="csr")
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    model = MMLvMFMixture(3, accept_sparse=True).fit(wide)
    assert_same_partition(model.predict(wide), y)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import assert_same_partition, directions, topics
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

from sklearn_mml import MMLClustering, MMLvMFMixture
from sklearn_mml.text import BM25Transformer, top_terms, topic_terms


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


def test_the_terms_of_a_clustering_are_those_of_its_clusters():
    counts, _ = topics()
    mixture = MMLvMFMixture(6, accept_sparse=True)
    model = MMLClustering(mixture, n_clusters=3).fit(counts)
    found = top_terms(model, np.arange(counts.shape[1]) // 50)
    assert len(found) == 3
    for terms, rows in zip(found, model.exemplars_):
        assert set(terms) == {str(rows[0] // 100)}


def test_embeddings_have_no_top_terms():
    X, _ = directions(np.random.default_rng(0).normal(size=(2, 384)), 900, 40)
    for model in (MMLvMFMixture(), MMLClustering(MMLvMFMixture())):
        with pytest.raises(ValueError, match="topic_terms"):
            top_terms(model.fit(X), [f"word{i}" for i in range(384)])


def test_topic_terms_rank_by_class_based_tf_idf():
    counts, y = topics(30, 160)
    words = np.array([f"w{i:03}" for i in range(160)])
    documents = [" ".join(words.repeat(row.astype(int))) for row in counts.toarray()]
    sums = np.array([counts[y == j].sum(axis=0) for j in range(3)])
    weights = sums * np.log(1 + sums.sum() / 3 / np.maximum(sums.sum(axis=0), 1))
    found = topic_terms(documents, y - 1, n_terms=7)
    assert list(found) == [-1, 0, 1]
    for terms, each in zip(found.values(), weights):
        assert terms == list(words[np.argsort(-each, kind="stable")[:7]])


def test_topic_terms_take_phrases_and_empty_topics():
    vectorizer = CountVectorizer(ngram_range=(2, 2))
    found = topic_terms(["año nuevo", ""], ["es", "none"], vectorizer=vectorizer)
    assert found == {"es": ["año nuevo"], "none": []}
    assert not hasattr(vectorizer, "vocabulary_")


@pytest.mark.parametrize(
    "documents, cause",
    [(["a"], "one label for each"), ("ab", "1 document"), (["a", np.nan], "not text")],
)
def test_bad_documents(documents, cause):
    with pytest.raises(ValueError, match=cause):
        topic_terms(documents, [0, 1])

"""Find and explain the clusters in the wine measurements that scikit-learn bundles."""

from sklearn.datasets import load_wine

from sklearn_mml import MMLClustering

model = MMLClustering().fit(load_wine(as_frame=True).data)
print(model.summary())

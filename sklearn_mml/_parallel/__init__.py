"""Workers: joblib, Dask and the threads of BLAS."""

"""A fit that fails loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def restore_on_failure(estimator: object) -> Iterator[None]:
    """Leave the estimator as it was if the block raises, or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise

"""The parts that many docstrings have in common."""

import re
from inspect import isfunction
from textwrap import indent
from typing import TypeVar

T = TypeVar("T")

_SHARED = {
    "model_and_rows": """\
model : estimator
    A fitted :class:`~sklearn_mml.MMLClustering`, or a mixture, whose components
    are then the clusters.
X : array-like of shape (n_samples, n_features)
    The rows, in the columns that it was fitted to. Any that are noise are left out.""",
    "three_step_parameters": """\
sample_weight : array-like of shape (n_samples,), default=None
    The rows' weights. Counts that the model took in full are so many rows. Any
    others are survey weights, whose scale does not matter.
column_types : dict, default=None
    The types of some outside columns, as in :class:`~sklearn_mml.MMLTableMixture`.
    Use it for categories that are coded as numbers.
confidence_level : float, default=0.95
    That of the intervals.""",
    "n_components": """\
n_components : int or "auto", default="auto"
    The number of components. An integer gives exactly that many. If the data
    supports fewer, some are halved.""",
    "search_parameters": """\
min_components : int, default=1
    The fewest components under ``"auto"``.
max_components : int, default=None
    The most components under ``"auto"``. Ending on this bound warns.
init_components : int, default=1
    The size of the mixture that the search starts from. ``warm_start``
    overrides it, and the ``init_labels`` of :meth:`fit` override both.
n_components_prior : callable, default=None
    Takes a number of components K and returns the bits that state it. None
    means K bits.
search : {"fast", "exhaustive"}, default="fast"
    ``"exhaustive"`` is the paper's Algorithm 1, which runs a full EM for every
    possible move in every round.
min_improvement : float, default=0.0
    The fraction of the message that a move must save, as the message would be
    at a resolution of 0.001. Try 1e-4 for fewer, broader components.""",
    "criteria": """\
criterion : {"mml", "mml87"}, default="mml"
    The message length. ``"mml87"`` has the formulas and constants of
    Kasarapu & Allison (2015), and is for reproducing their results.""",
    "one_criterion": """\
criterion : str, default="mml"
    Always ``"mml"``, as the paper has no message for these components.""",
    "column_parameters": """\
covariance_type : str or None, default=None
    The structure of the covariances: ``"full"``, ``"tied"``, ``"diag"`` or
    ``"spherical"``, as in :class:`~sklearn.mixture.GaussianMixture`, or ``"factor"``,
    which is low-rank plus diagonal. ``"auto"`` takes the one with the shortest
    message. None means ``"full"``, or ``"factor"`` for a :doc:`wide table </wide>`,
    which may be sparse.
resolution : "auto", float or array-like of shape (n_features,), default="auto"
    The step to which values were measured. ``"auto"`` looks for a grid in each
    column, and without one takes 1e-6 standard deviations. It also gives heaped
    values, and those on an uneven grid, wider cells of their own.""",
    "run_parameters": """\
tol : float, default=1e-8
    EM stops when an accelerated cycle changes the message by less than this
    many nats per row and pair of components.
max_iter : int, default=1000
    The most iterations in one run of EM.
max_time : float, default=None
    Seconds of wall time after which the search warns and returns the best mixture
    so far. Checking the rows and labelling them are not cut short.
n_jobs : int, default=None
    The number of workers, as in :func:`joblib.parallel_config`. It does not
    change the result.
random_state : int, RandomState instance or None, default=None
    Seeds :meth:`sample`. Fitting uses no random numbers.
verbose : int, default=0
    If not zero, print a line per round, and between rounds what is being done: on a
    bar where tqdm is installed, and else in a line every few seconds.
warm_start : bool, default=False
    Whether to start from the mixture fitted last.""",
    "column_attributes": """\
precisions_ : ndarray
    The inverses of the covariances, in the same shape.
precisions_cholesky_ : ndarray
    Upper triangular factors ``U`` of the precisions ``U @ U.T``.
loadings_ : ndarray of shape (n_components, n_features, max_factors)
    Only under ``"factor"``, as are the next two. A covariance is
    ``L @ L.T + diag(noise)``. Each ``L`` has its strongest factor first, and zeros
    beyond its own number.
noise_variances_ : ndarray of shape (n_components, n_features)
    The diagonals, which are multiples of each other.
n_factors_ : ndarray of shape (n_components,)
    The number of factors that the message chose for each component.
covariance_type_ : str
    The structure that was fitted.
covariance_type_lengths_ : dict
    The message length in bits of each structure that was tried. It is infinite
    for one that ``"auto"`` left out for lack of memory or of rows.
resolution_ : ndarray of shape (n_features,)
    The measurement step of each column.""",
    "attributes": """\
model_ : object
    The fitted mixture, an immutable value of which the attributes above are views.
    It is for estimators that build on a mixture; see :doc:`/extending`.
labels_ : ndarray of shape (n_samples,)
    The most probable component of each training row. It is lazy for a Dask
    array, and then left out of a pickle.
component_ids_ : ndarray of shape (n_components,)
    A number that stays with each component from one :meth:`partial_fit` to the
    next, although their order changes. None is used twice.
message_length_ : float
    The length in bits of the message that states the mixture and the rows.
message_length_terms_ : dict
    That length under ``"n_components"``, ``"weights"``, ``"parameters"`` and
    ``"data"``.
history_ : list of dict
    The accepted states, each with ``"move"``, ``"n_components"``,
    ``"model_bits"``, ``"data_bits"``, ``"message_length"`` and ``"seconds"``.
converged_ : bool
    Whether the final EM converged.
n_iter_ : int
    The iterations of the final EM.""",
    "components": """\
n_components_ : int
    The number of components.
weights_ : ndarray of shape (n_components,)
    Their weights, in falling order.""",
    "X": """\
Parameters
----------
X : array-like of shape (n_samples, n_features)
    The rows.""",
    "meta_verbose": """\
verbose : int, default=0
    Whether to show the progress of a fit, whatever the mixture's own ``verbose``.""",
    "X_or_dask": """\
Parameters
----------
X : array-like of shape (n_samples, n_features)
    The rows. For a Dask frame or array the result is lazy.""",
    "y_and_weights": """\
y : Ignored
    Present for consistency with scikit-learn.
sample_weight : array-like of shape (n_samples,), default=None
    How many times each row was seen.""",
    "weights": """\
Parameters
----------
weights : array-like of shape (n_components,)
    Positive, and summing to 1. The components keep this order.""",
    "params_and_mixture": """\
**params : dict
    Other parameters of the estimator.

Returns
-------
estimator
    The mixture. It lacks the attributes that describe a search.""",
    "ax": """\
ax : matplotlib Axes, default=None
    Where to draw. None makes a new figure.""",
    "display": """\
Returns
-------
display : object
    The display.""",
    "features": """\
n_features_in_ : int
    The number of columns seen in :meth:`fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if they all had strings as names.""",
    "axes": """\
ax_ : matplotlib Axes
    The axes that were drawn on.
figure_ : matplotlib Figure
    Their figure.""",
    "component_labels": """\
component_labels : ndarray of shape (n_components,), default=None
    The cluster of each component, if clusters are to be drawn; -1 for noise.""",
}


def _shared(line: re.Match[str]) -> str:
    return indent(_SHARED[line[2]], line[1])


def with_shared_docs(cls: T) -> T:
    """Fill in the ``{name}`` lines in the docstrings of a class or function."""
    members = (getattr(each, "__func__", each) for each in vars(cls).values())
    for each in [cls, *filter(isfunction, members)]:
        if each.__doc__:
            each.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", _shared, each.__doc__)
    return cls

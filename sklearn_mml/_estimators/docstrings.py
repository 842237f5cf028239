"""The parts of the two mixtures' docstrings that are the same."""

from textwrap import indent
from typing import TypeVar

T = TypeVar("T", bound=type)

_SHARED = {
    "search_parameters": """\
n_components : int or "auto", default="auto"
    The number of components. An integer gives exactly that many, still
    improved by paired splits and merges.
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
criterion : {"mml", "mml87"}, default="mml"
    The message length. ``"mml87"`` has the formulas and constants of
    Kasarapu & Allison (2015), and is for reproducing their results.
search : {"fast", "exhaustive"}, default="fast"
    ``"exhaustive"`` is the paper's Algorithm 1, which runs a full EM for every
    possible move in every round.
min_improvement : float, default=0.0
    The fraction of the message that a move must save, as the message would be
    at a resolution of 0.001. Try 1e-4 for fewer, broader components.""",
    "run_parameters": """\
tol : float, default=1e-8
    EM stops when an accelerated cycle changes the message by less than this
    many nats per row and pair of components.
max_iter : int, default=1000
    The most iterations in one run of EM.
max_time : float, default=None
    Seconds after which the search warns and returns the best mixture so far.
n_jobs : int, default=None
    The number of workers, as in :func:`joblib.parallel_config`. It does not
    change the result.
random_state : int, RandomState instance or None, default=None
    Seeds :meth:`sample`. Fitting uses no random numbers.
verbose : int, default=0
    If not zero, print a line per round, with a bar where tqdm is installed.
warm_start : bool, default=False
    Whether to start from the mixture fitted last.""",
    "attributes": """\
labels_ : ndarray of shape (n_samples,)
    The most probable component of each training row. It is lazy for a Dask
    array, and then left out of a pickle.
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
    The iterations of the final EM.
n_features_in_ : int
    The number of columns seen in :meth:`fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if they all had strings as names.""",
}


def with_shared_docs(cls: T) -> T:
    """Fill in the lines of a class's docstring that read ``{name}``."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        text = _SHARED.get(line.strip()[1:-1])
        lines.append(indent(text, line[: line.index("{")]) if text else line)
    cls.__doc__ = "\n".join(lines)
    return cls

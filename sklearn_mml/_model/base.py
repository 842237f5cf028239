"""A fitted mixture: an immutable value that scores, samples and stores itself.

Methods on a `Source` take any number of rows, in bounded memory, and are lazy if the
source is. Methods on a `Block` are for `map`. A model is small enough for workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._data.rows import Rows, Streamed
from .._data.sample import Sampler, hash_keys
from .._data.source import ArraySource, Block, Source
from .._data.training import row_limit
from .._em.expectation import normalise
from .._em.message import BIT, Fit
from .._input.schema import Schema
from .._prepare.relations import Relation
from .._prepare.weights import Evidence
from .._search.engine import Outcome
from .._utils import Array, Matrix, Rng, Self


@dataclass(frozen=True, kw_only=True)
class Message:
    """The message that states a mixture and its training rows, and how it was found."""

    criterion: str
    length: float
    terms: dict[str, float]
    total_weight: float  #: The sum of the user's sample weights.
    row_weight: float  #: The weight that counted as one row.
    one_component: float  #: The length with a single component.
    #: For -1 and +1, how much longer the best message with so many more components was.
    margins: dict[int, float]
    rivals: dict[str, float] | None  #: The lengths of the families that were compared.
    history: list[dict[str, Any]]
    converged: bool
    n_iter: int
    n_empty: int  #: The rows that held no information, and so are not counted.
    n_copies: float  #: The rows that the search left out, as copies of others.
    n_masses: int  #: The components that hold only the copies of one row.

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        criterion: str,
        total_weight: float,
        evidence: Evidence,
        started: float,
    ) -> Self:
        """Record a search that `started` at this time."""
        _, fit, history, one_component, rivals = outcome
        return cls(
            criterion=criterion,
            length=float(fit.length / BIT),
            terms=_in_bits(fit.terms._asdict()),
            total_weight=total_weight,
            row_weight=evidence.row_weight,
            one_component=float(one_component / BIT),
            margins=_in_bits(history.margins),
            rivals=rivals and _in_bits(rivals),
            history=[
                {
                    "move": state.move,
                    "n_components": len(state.mixture),
                    "model_bits": float(sum(state.terms[:-1]) / BIT),
                    "data_bits": float(state.terms.data / BIT),
                    "message_length": float(sum(state.terms) / BIT),
                    "seconds": state.time - started,
                }
                for state in history.states
            ],
            converged=bool(fit.converged),
            n_iter=fit.n_iter,
            n_empty=evidence.data.n_empty,
            n_copies=evidence.bulk.total - evidence.distinct.total,
            n_masses=evidence.n_masses * (len(fit) > evidence.n_masses),
        )


def _in_bits(nats: dict[Any, float]) -> dict[Any, float]:
    return {key: float(length / BIT) for key, length in nats.items()}


#: Parameters of shape (n_components,), by their kind and the label of their column.
Estimates = dict[tuple[str, str], Array]

#: The draws from a component that stand in for it, where no formula does.
N_DRAWS = 2000
# The entries of the largest array that prediction makes.
_CHUNK_ENTRIES = 1 << 19


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC):
    """A fitted mixture.

    A subclass has its parameters as fields, which are what is stored.
    """

    schema: Schema
    weights: Array  #: (n_components,)
    message: Message | None = None  #: None unless a search found the mixture.

    #: The most entries of `X` that a search holds. With working copies they take 300
    #: MB.
    max_entries: ClassVar[int] = 1_200_000

    #: The fields that have an entry for each component.
    _per_component: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @classmethod
    @abstractmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        """Build the model of a `fit` under a `family`.

        `common` has the fields of `Model`.
        """

    @abstractmethod
    def _density(self, *, dequantised: bool) -> Any:
        """The `Density`: at points or, if `dequantised`, averaged over
        cells as in a message.
        """

    @abstractmethod
    def _components(self) -> Any:
        """The `Components`, in the coordinates of the density."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The free parameters of the components."""

    @abstractmethod
    def estimates(self, near: Any) -> Estimates:
        """The parameters that the bootstrap reports.

        An angle or an axis is written in the form that is nearest to that in the model
        `near`.
        """

    @cached_property
    def density(self) -> Any:
        return self._density(dequantised=False)

    @cached_property
    def components(self) -> Any:
        return self._components()

    @property
    def n_components(self) -> int:
        return len(self.weights)

    @property
    def relations(self) -> list[Relation]:
        """The exact relations among the user's columns that the model knows of."""
        return []

    @property
    def is_distinct(self) -> Array:
        """Marks the columns that are modelled, and that no other determines."""
        targets = [each.target for each in self.relations]
        is_target = np.isin(range(self.schema.n_features), targets)
        return self.schema.is_modelled & ~is_target

    def evidence(self, weights: Any) -> Any:
        """Convert sample weights to numbers of rows, at the rate that the fit used."""
        return weights / self.message.row_weight if self.message else weights

    @property
    def counts(self) -> Array:
        """The (n_components,) rows behind each estimate; infinite for a
        stated mixture.
        """
        total = self.evidence(self.message.total_weight) if self.message else np.inf
        return total * self.weights

    # Other models.

    def subset(self, keep: Array) -> Self:
        """The mixture of some of the components."""
        weights = self.weights[keep] / self.weights[keep].sum()
        own = {name: getattr(self, name) for name in self._per_component}
        own = {name: value[keep] for name, value in own.items() if value is not None}
        return replace(self, weights=weights, message=None, **own)

    def widened(self, floor: Array) -> "Model":
        """The mixture, with a `covariance_floor` of its density added."""
        wide = self.density.widened(self.components, floor)
        fields: dict[str, Any] = {"schema": self.schema, "weights": self.weights}
        return PlainModel(family=self.density, parameters=wide, **fields)

    def with_spread_of(self, lender: Self, few: Array) -> Self:
        """Give the components marked as `few` the spread of the model `lender`.

        By default nothing changes, as the prior has already shared the spreads.
        """
        return self

    # Blocks.

    def evaluate(self, function: Callable[[Block], Array], block: Block) -> Array:
        """Check a block, and apply a function to it piece by piece."""
        self.density.support.check(X := block.X)
        n, has_gaps = X.shape[0], not sparse.issparse(X) and np.isnan(X).any()
        # A row with gaps is completed under each component.
        footprint = X.size // max(n, 1) + self.n_components * X.shape[1] ** has_gaps
        if n <= (size := max(_CHUNK_ENTRIES // int(footprint), 64)):
            return function(block)
        return np.concatenate([function(block.take(at)) for at in gen_batches(n, size)])

    def _weighted(self, block: Block, log_prob: Array) -> Array:
        """Add the log weights to (n_components, n_samples) log densities, in place."""
        empty = ~self.density.support.informative(block.X)
        log_prob[:, empty] = self.density.log_prob_empty
        log_prob += np.log(self.weights)[:, None]
        return log_prob

    def log_joint(self, block: Block) -> Array:
        """``log w_j + log f_j(x_i)``, of shape (n_components, n_samples)."""
        rows = self.density.encode(block)
        return self._weighted(block, self.density.log_prob(rows, self.components))

    def predictive_joint(self, counts: Array, block: Block) -> Array:
        """`log_joint`, allowing for components estimated from only `counts` rows."""
        rows = self.density.encode(block)
        log_prob = self.density.log_predictive(rows, self.components, counts)
        return self._weighted(block, log_prob)

    def labels(self, block: Block) -> Array:
        return self.log_joint(block).argmax(axis=0)

    def resp(self, block: Block) -> Array:
        """The (n_samples, n_components) responsibilities."""
        normalise(joint := self.log_joint(block))
        return joint.T

    def partition(self, block: Block) -> Array:
        """A `Partition`, for a search to start from."""
        return self.evaluate(self.resp, block).T

    def by_component(
        self, function: Callable[[Block, Any], Array], labels: Array, block: Block
    ) -> Array:
        """The (n_samples, n_features) results for rows under their own components."""
        out = np.empty(block.X.shape)
        for j in np.unique(labels):
            own = np.flatnonzero(labels == j)
            out[own] = function(block.take(own), self.components[j : j + 1])
        return out

    def _log_density(self, density: Any, block: Block) -> Array:
        """``log sum_j w_j f_j(x_i)`` in the user's units, of shape (n_samples,)."""
        log_prob = density.log_prob(density.encode(block), self.components)
        found = normalise(self._weighted(block, log_prob))
        found += density.log_jacobian(block.X)
        informative = density.support.informative(block.X)
        return np.where(informative, found, density.log_prob_empty)

    def sums(self, source: Source, *, skip_empty: bool, density: Any = None) -> Any:
        """Return the sums over the rows of ``w``, ``w log f(x)`` and
        ``w log(cell volume)``.
        """
        density = density or self.density

        def on_block(block: Block) -> Array:
            block = density.support.usable(block) if skip_empty else block
            log_density = self.evaluate(partial(self._log_density, density), block)
            weights, cells = block.weights, density.log_cell_volume(block.X)
            return np.array([weights.sum(), weights @ log_density, weights @ cells])

        if (sums := source.reduce(on_block, np.add)) is None or not sums[0]:
            raise ValueError("X has no row with both weight and information to score.")
        return sums.tolist()

    # Sources.

    def map(
        self, function: Callable[[Block], Array], source: Source, *shape: int
    ) -> Any:
        """Apply `function` to all blocks, and stack its floats, of this
        `shape` for each row.
        """
        return source.map(partial(self.evaluate, function), np.empty((0, *shape)))

    def map_labels(self, function: Callable[[Block], Array], source: Source) -> Array:
        """Like `map`, for a function that gives each row an integer."""
        return source.map(partial(self.evaluate, function), np.empty(0, np.int32))

    def predict(self, source: Source) -> Array:
        return self.map_labels(self.labels, source)

    def predict_proba(self, source: Source) -> Array:
        return self.map(self.resp, source, self.n_components)

    def score_samples(self, source: Source | Matrix) -> Array:
        is_rows = isinstance(source, np.ndarray) or sparse.issparse(source)
        source = ArraySource(source) if is_rows else source
        return self.map(partial(self._log_density, self.density), source)

    def message_length(self, source: Source) -> float:
        """The bits of the first part of the `message`, and of these rows after it."""
        assert self.message
        density = self._density(dequantised=self.message.criterion == "mml")
        _, log_likelihood, cells = self.sums(source, skip_empty=True, density=density)
        first_part = self.message.length - self.message.terms["data"]
        return first_part - self.evidence(log_likelihood + cells) / BIT

    def _draw(self, component: Any, n: int, rng: Rng) -> Array:
        return self.density.sample(component, n, rng)

    def sample(self, n: int, rng: Rng) -> tuple[Array, Array]:
        """Draw `n` rows, sorted by component. Return them and their components."""
        counts = rng.multinomial(n, self.weights)
        parts = [
            self._draw(self.components[j : j + 1], count, rng)
            for j, count in enumerate(counts)
            if count
        ]
        return np.concatenate(parts), np.repeat(np.arange(len(counts)), counts)

    # Hooks for averages, which need care for axes and angles.

    def to_average(self, X: Matrix) -> Matrix:
        """The rows in the form in which they can be averaged, such as unit vectors."""
        return X

    def aligned(self, means: Array, near: Array) -> Array:
        """Rewrite each of the `means` in its equivalent form that is
        closest to `near`.
        """
        return means

    def pooled_means(self, shares: Array) -> Array | None:
        """The centres of groups with (n_groups, n_components) `shares`
        of the components.

        None means that the centres are plain averages of rows.
        """
        return None

    def _by_column(self, **kinds: Array) -> Estimates:
        """Split (n_components, n_features) arrays into their columns."""
        return {
            (kind, label): values[:, j]
            for j, label in enumerate(self.schema.labels)
            for kind, values in kinds.items()
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainModel(Model):
    """The model of any family. It holds, and stores, the family's own objects."""

    family: Any
    parameters: Any  #: Its `Components`.

    _per_component = ("parameters",)

    @classmethod
    def from_fit(cls, family: Any, fit: Fit, **common: Any) -> Self:
        return cls(family=family, parameters=fit.mixture.components, **common)

    def _density(self, *, dequantised: bool) -> Any:
        return self.family

    def _components(self) -> Any:
        return self.parameters

    @property
    def means(self) -> Array:
        return self.parameters.mean

    @property
    def n_parameters(self) -> int:
        return self.family.n_parameters(self.n_components)

    def estimates(self, near: Any) -> Estimates:
        return self._by_column(mean=self.means)


def sample_rows(model: Model, source: Source) -> tuple[Block, float]:
    """Return all distinct rows or, if too many, a sample that favours small components.

    The weights are scaled to sum to the size of the sample. Also return the factor by
    which they were divided.
    """

    def rate(rows: Rows) -> tuple[Array, Array]:
        """A row of component j has the importance ``1 + 1 / (K w_j)``."""
        own = model.evaluate(model.labels, Block(rows.points, rows.weights))
        return hash_keys(rows.points), 1 + 1 / (model.n_components * model.weights[own])

    sampler = Sampler(rate, row_limit(source, model.max_entries))
    drawn = sampler.draw(Streamed(source, model.density.support.rows))
    return Block(drawn.points, drawn.weights), drawn.mean_inflation


def covariance_floor(model: Model, sample: Block) -> Array:
    """What `Model.widened` should add, for the ties in a `sample`."""
    rows = model.density.encode(sample)
    return model.density.covariance_floor(rows, model.components, model.weights)

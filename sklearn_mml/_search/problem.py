"""What the search is asked: a criterion, the data, the user's rules and a budget."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from .._data.rows import Dataset, Resident, Rows
from .._data.source import Partition, Source
from .._data.training import TrainingData
from .._em.em import EM
from .._em.expectation import Checkpoint, Interrupted, carry_on, whole_statistics
from .._em.family import AnyFamily
from .._em.local import LocalEM
from .._em.message import Criterion, Fit, Mixture
from .._parallel.workers import Workers
from .._prepare.weights import Evidence
from .._utils import Self


@dataclass(frozen=True)
class Budget:
    """The effort constants. Work is counted in multiplications."""

    #: Iterations of local EM that score a split.
    split_iter: int = 10
    #: Iterations of local EM for splits that only large data justifies. They are
    #: divided by the number of components.
    faint_iter: int = 120
    #: Iterations of local EM that score a merge or a deletion, which start nearly
    #: converged.
    removal_iter: int = 3
    #: Iterations of global EM after a round of moves, or after slicing.
    round_iter: int = 3
    #: The neighbours that are refitted when a component is deleted.
    n_heirs: int = 3
    #: A deletion that loses this many times a component's cost before any refit is not
    #: refitted.
    hopeless_costs: float = 1.5
    #: A move is scored again once its parents have changed by this many times its loss.
    stale_losses: float = 4.0
    #: The most rows in a batch of candidates that share their array operations.
    batch_rows: int = 24_000
    #: The most work per component in such a batch, so that it stays in cache.
    batch_work: float = 4e6
    #: Iterations of global EM for a near miss, among more than `few` components.
    trial_iter: int = 5
    #: With at most this many components, moves are cheap, and get more effort.
    few: int = 3
    #: With over `many` components and over `costly_work`, the moves end after a round
    #: that saves less than `marginal_share` of the cost of all components.
    many: int = 8
    marginal_share: float = 0.025
    #: With a required K, an over-split must save this share of a component's cost.
    required_share: float = 0.3
    #: With a required K, the full search runs if a weight is below this share of 1 / K.
    small_share: float = 0.15
    #: An escape is not tried again until each row has gained so many nats.
    least_progress: float = 0.001
    #: Escapes pass over moves that lose more than this share of a component's cost.
    near_share: float = 0.6
    #: The work per iteration up to which an over-split is cheap.
    escape_work: float = 3e7
    #: The slices that each component is cut into, on average.
    n_slices: int = 24
    #: The work per iteration above which a round is costly. Slices stay below it.
    costly_work: float = 3.6e8
    #: Slicing needs this share of the weight to be in flat components.
    flat_share: float = 0.2
    #: A component with fewer rows than this beyond its parameters is a case for an
    #: over-split.
    spare_rows: float = 20.0
    #: A piece of a component, or a required component, should have so many rows.
    least_rows: int = 4
    #: The search starts on a tenth of the evidence, if that is at least so many rows.
    least_evidence: float = 1000.0
    #: The bins that stand in for many rows on a line or a surface.
    n_bins: int = 12_000
    #: The most rows that are drawn to look for a faint split in large data.
    sample_rows: int = 150_000
    #: The most work per component on such a sample.
    sample_work: float = 5e6


BUDGET = Budget()


# A move must save this many nats, so that rounding error cannot decide it.
_LEAST_GAIN = 0.01
# A rough EM may leave ``max(1e-4, 0.05 * required saving)`` nats per row unsaved, where
# the required saving is what ``min_improvement`` asks of a move.
_SLACK_PER_ROW, _SLACK_SHARE = 1e-4, 0.05
# The exponential and the sums for one row and component, in multiplications.
_OVERHEAD_WORK = 50


@dataclass(frozen=True)
class Settings:
    """The user's rules for the search."""

    fewest: int
    most: float
    strategy: Literal["fast", "exhaustive"]
    min_improvement: float
    tol: float
    max_iter: int
    n_initial: int = 1  #: The pieces that a lone component is first cut into.
    #: As in the paper, a smaller component is not split, and ends a run of EM.
    halting_count: float = 0.0
    escapes: bool = True  #: Whether the fast search goes on when no greedy move pays.
    least_slack: float = 0.1  #: The nats that a rough EM may always leave.

    def distance(self, k: int) -> float:
        """How far a number of components is from the allowed ones."""
        return max(self.fewest - k, k - self.most, 0)


@dataclass(frozen=True)
class Problem:
    """A criterion to minimise on some data, under the user's rules."""

    criterion: Criterion
    data: Dataset  #: The bulk of the `evidence`, or a stand-in for them.
    evidence: Evidence
    settings: Settings
    workers: Workers
    checkpoint: Checkpoint = carry_on

    @property
    def family(self) -> AnyFamily:
        return self.criterion.family

    @property
    def rows(self) -> Rows:
        """The rows, for the moves that need them in memory."""
        assert isinstance(self.data, Resident)
        return self.data.rows

    @property
    def without_deadline(self) -> Self:
        """The same problem, for work that must finish even after ``max_time``."""
        return replace(self, checkpoint=carry_on)

    @property
    def parameters_per_component(self) -> int:
        """The free parameters that one more component brings, with its weight."""
        return self.family.n_parameters(2) - self.family.n_parameters(1) + 1

    @property
    def slack(self) -> float:
        """The nats that a rough EM may leave unsaved: more, if moves must save much."""
        wanted = self.settings.min_improvement * self.family.reference_length
        per_row = max(_SLACK_PER_ROW, _SLACK_SHARE * wanted)
        return self.settings.least_slack + per_row * self.criterion.total

    def work(self, n_components: float) -> float:
        """The multiplications of an iteration on the rows in memory.

        A component's M-step takes about as long as a row per parameter.
        """
        n_rows = len(self.rows) + self.parameters_per_component
        return n_rows * n_components * (self.family.row_work + _OVERHEAD_WORK)

    def em(self, *, rough: bool = True, max_iter: int | None = None) -> EM:
        """EM that goes just far enough to judge a move, or to the user's tolerance."""
        settings = self.settings
        return EM(
            self.criterion,
            self.data,
            settings.tol,
            rough * self.slack,
            min(settings.max_iter, max_iter or settings.max_iter),
            settings.fewest,
            self.checkpoint,
            settings.halting_count,
        )

    def single(self) -> Fit:
        """The fit with one component."""
        statistics = whole_statistics(self.family, self.data)
        return self.without_deadline.em().step(statistics, None)

    def lift(self, mixture: Mixture, *, choose: bool = True) -> Fit:
        """Refit a mixture from other rows by one EM step, or only score
        it if time is up.
        """
        fit = self.without_deadline.em().score(mixture)
        try:
            return self.em().step(fit.statistics, mixture.shared, choose=choose)
        except Interrupted:
            return fit

    def local_em(
        self, fit: Fit, n_parents: int, n_children: int, max_iter: int
    ) -> LocalEM:
        """Local EM for moves that replace `n_parents` components by `n_children`."""
        needed = self.price(len(fit), n_children - n_parents) + self.threshold(fit, -1)
        model = self.family, fit.mixture, fit.mixture.shared
        return LocalEM(*model, n_children, needed, max_iter, self.checkpoint)

    def with_settings(self, **changes: Any) -> Self:
        """The same problem under other rules."""
        return replace(self, settings=replace(self.settings, **changes))

    def of_family(self, family: AnyFamily) -> Self:
        """The same problem under another family, with the same coordinates."""
        return replace(self, criterion=replace(self.criterion, family=family))

    def for_groups(self, source: Source, partition: Partition) -> Self:
        """The same problem, under the family that `Family.for_groups` gives."""
        if (family := self.family.for_groups(source, partition)) is self.family:
            return self
        return self.of_family(family).on(self.evidence.bulk)

    def on(self, data: TrainingData) -> Self:
        """The same problem on other training rows."""
        criterion = replace(self.criterion, total=data.total)
        rows = data.dataset(self.family.encode, self.workers.map)
        return replace(self, criterion=criterion, data=rows)

    def without_copies(self) -> Self:
        """The same problem without the copies of rows. Moves are judged on that."""
        distinct = self.evidence.distinct
        return self if distinct is self.evidence.bulk else self.on(distinct)

    def on_rows(self, rows: Rows) -> Self:
        """The same problem on a summary of the rows without their copies."""
        return replace(
            self,
            criterion=replace(self.criterion, total=float(rows.weights.sum())),
            data=Resident(rows, self.workers.map),
            evidence=Evidence.in_full(self.evidence.distinct),
        )

    def price(self, k: int, growth: int) -> float:
        """The change in `Criterion.overhead` when `k` components become
        ``k + growth``.
        """
        return self.criterion.overhead(k + growth) - self.criterion.overhead(k)

    def threshold(self, fit: Fit, growth: int) -> float:
        """The nats that a move must save.

        A split must also save half of what a rough EM may leave unsaved. Otherwise
        splits and merges would alternate, each credited with the progress of EM.
        """
        coarser = self.family.reference_length - self.criterion.offset
        reference = fit.length + self.criterion.total * coarser
        least = _LEAST_GAIN + (growth >= 0) * self.slack / 2
        return max(self.settings.min_improvement * abs(reference), least)

    def improves(self, new: Fit, fit: Fit) -> bool:
        """Whether a `new` fit is allowed, and shorter by the threshold of each move."""
        growth = len(new) - len(fit)
        target = fit.length - self.threshold(fit, growth) * max(growth, 1)
        return new.length < target and not self.settings.distance(len(new))

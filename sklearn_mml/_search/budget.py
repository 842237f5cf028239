"""How much effort the search spends, in counted work and never in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """The effort constants. Work is counted in multiplications."""

    #: Iterations of local EM that score a split.
    split_iter: int = 10
    #: Those that score a merge or a deletion, which start near their end.
    removal_iter: int = 3
    #: Those of global EM after a round of moves, or after an over-split.
    round_iter: int = 3
    #: The neighbours that are refitted when a component is deleted.
    n_heirs: int = 3
    #: No refit makes up a removal's loss of this many times a component's cost.
    hopeless_costs: float = 3.0
    #: A score stands while its parents have changed by less than this share of it.
    stale_share: float = 0.25
    #: The rows of the candidates that share their array operations.
    batch_rows: int = 24_000
    #: The work that those rows may take per component, to stay in cache.
    batch_work: float = 6e5
    #: The work per iteration that near misses may take in all.
    trial_work: float = 4e6
    #: The most near misses that are tried.
    n_trials: int = 4
    #: The cells that stand in for many rows on a line or a surface.
    n_cells: int = 12_000
    #: The most rows that are drawn to look for a faint split in large data.
    sample_rows: int = 150_000


BUDGET = Budget()

"""How much effort the search spends, in counted work and never in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """The effort constants. Work is counted in multiplications."""

    #: Iterations of local EM that score a split.
    split_iter: int = 10
    #: Those, shared among the components, for splits that only large data justifies.
    faint_iter: int = 120
    #: Those that score a merge or a deletion, which start near their end.
    removal_iter: int = 3
    #: Those of global EM after a round of moves, or after slicing.
    round_iter: int = 3
    #: The neighbours that are refitted when a component is deleted.
    n_heirs: int = 3
    #: No refit makes up a removal's loss of this many times a component's cost.
    hopeless_costs: float = 1.5
    #: A score stands until its parents have changed by this many times its loss.
    stale_losses: float = 4.0
    #: The rows of the candidates that share their array operations.
    batch_rows: int = 24_000
    #: The work that those rows may take per component, to stay in cache.
    batch_work: float = 4e6
    #: Iterations of global EM for a near miss, among more than `few` components.
    trial_iter: int = 5
    #: So few components are cheap to move, and one move can change what they share.
    few: int = 3
    #: An escape is not tried again until each row has gained so many nats.
    least_progress: float = 0.001
    #: Escapes pass over moves that lose more than this share of a component's cost.
    near_share: float = 0.6
    #: The work per iteration up to which an over-split is cheap.
    escape_work: float = 3e7
    #: The slices that each component is cut into, on average.
    n_slices: int = 24
    #: The most work per iteration that all slices may take.
    slice_work: float = 3.6e8
    #: Slicing needs this share of the weight to be in flat components.
    flat_share: float = 0.2
    #: A component shows its shape once it has so many rows more than parameters.
    spare_rows: float = 20.0
    #: A piece of a component, or a required component, should have so many rows.
    least_rows: int = 4
    #: The search starts on a tenth of the evidence, if that is at least so many rows.
    least_evidence: float = 1000.0
    #: The bins that stand in for many rows on a line or a surface.
    n_bins: int = 12_000
    #: The most rows that are drawn to look for a faint split in large data.
    sample_rows: int = 150_000
    #: The work that those may take per component.
    sample_work: float = 5e6


BUDGET = Budget()

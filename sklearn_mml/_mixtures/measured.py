"""The fit of a Gaussian mixture to rows with error bars and detection limits."""

from dataclasses import replace

import numpy as np

from .._data.source import ArraySource
from .._data.training import NUMBERS, TrainingData
from .._families.measured.density import error_variances, without_limits
from .._families.measured.family import MeasuredFamily
from .._input.schema import Schema
from .._prepare.measures import measure
from .._prepare.numbers import Numeric
from .._prepare.weights import Evidence, Prepared
from .._utils import Array
from .gaussian import MMLGaussianMixture

# The search holds rows until their matrices, one for each, have so many entries.
_MATRIX_ENTRIES = 2_000_000


def _row_weights(data: TrainingData) -> Array:
    """The weight that `data` gives each of the user's rows, in their order."""
    return data.source.map(lambda block: block.weights, np.empty(0))


class MeasuredMixture(MMLGaussianMixture):
    """Finds the Gaussian model for `MMLDeconvolution`, under a `MeasuredFamily`.

    `fit_model` takes the values alone, and the search then runs on the `packed` rows.
    """

    #: The rows of the fit, as `_families.measured.density` lays them out.
    packed: Array

    def _prepare(self, data: TrainingData, schema: Schema) -> Prepared:
        """Find steps, ties and copies among the measurements alone.

        Rows that share a limit are no copies, and no sign of rounding either.
        """
        d, weights = schema.n_features, _row_weights(data)
        measured = without_limits(self.packed, d)
        measures = measure(data.cheapest, schema.keys)
        if (unmeasured := weights @ ~np.isnan(measured) == 0).any():
            raise ValueError(
                f"Column {schema.keys[unmeasured].tolist()[0]!r} of X has only limits, "
                "which do not tell where its values lie. Drop it."
            )
        plain = self._training_data(ArraySource(measured, weights))
        evidence, numeric, _ = super()._prepare(plain, schema)
        in_full, distinct = map(_row_weights, (evidence.data, evidence.distinct))
        has_limit = (np.abs(self.packed[:, d : 2 * d]) == 1).any(axis=1)
        # A point mass has no weight among the distinct rows, but it has errors too.
        distinct = np.where(has_limit | (distinct == 0), in_full, distinct)

        def read(weights: Array) -> TrainingData:
            most = _MATRIX_ENTRIES * self.packed.shape[1] // d**2
            return TrainingData.read(ArraySource(self.packed, weights), NUMBERS, most)

        rows = read(in_full)
        searched = rows if np.array_equal(in_full, distinct) else read(distinct)
        evidence = Evidence(rows, rows, searched, row_weight=evidence.row_weight)
        # The means may lie wherever the limits do.
        deviation = np.where(numeric.deviation, numeric.deviation, measures.ranges)
        measures = measures._replace(observed=measures.observed / evidence.row_weight)
        numeric = replace(numeric, measures=measures, deviation=deviation)
        return Prepared(evidence, numeric, {})

    def _family(self, stats: Numeric, name: str = "full") -> MeasuredFamily:  # type: ignore[override]
        typical = np.nanmedian(error_variances(self.packed, len(stats.centre)), axis=0)
        return MeasuredFamily(super()._family(stats, name), typical)

"""The profiles of a mixture whose columns each have a mean, or shares of levels."""

from sklearn.utils.validation import check_is_fitted

from ..._report.profiles import GroupMeans
from ...report import Profiles
from .columnar import ColumnarMixture


class ProfiledMixture(ColumnarMixture):
    """A mixture of numbers or of a table."""

    def profiles(self) -> Profiles:
        """Give each component's mean of each number, and its share of each level.

        They are the mixture's own estimates, in which a row counts by probability.

        Returns
        -------
        sklearn_mml.report.Profiles
            A table of those, beside the same for the whole mixture.
        """
        found, k = self.group_means(), self.n_components_
        title = f"{type(self).__name__}: {k} component{'s' * (k > 1)}"
        return found.report(title, "component")

    def group_means(self) -> GroupMeans:
        """The numbers in `profiles`, for the library's own use."""
        check_is_fitted(self)
        return GroupMeans.of_mixture(self.model_)

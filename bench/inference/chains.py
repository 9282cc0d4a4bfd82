"""A prior for many profiles along one axis, each of which starts and ends at nothing."""

import numpy as np

from bench.arrays import Float
from bench.inference.gaussian import Columns, Posterior
from bench.inference.variances import Support


class Chains:
    """Each chain is a random walk that returns to 0, with an independent spike on each link.

    The unknowns are the links of one chain after another. Any further unknowns are independent, with variance 1.

    Args:
        spikes: their variances.
        steps: the variances of the walk's steps: into each link, and out of the last.
    """

    def __init__(self, spikes: Float[np.ndarray, "chains links"], steps: Float[np.ndarray, "chains links+1"]) -> None:
        self._spikes = spikes
        self._steps = steps
        before = np.cumsum(steps, axis=1)[:, :-1]
        after = np.cumsum(steps[:, ::-1], axis=1)[:, -2::-1]
        covariance = np.tril(after[:, :, None] * before[:, None, :]) / steps.sum(axis=1)[:, None, None]
        links = np.arange(spikes.shape[1])
        covariance[:, links, links] = (1 + 1e-13) * covariance[:, links, links] + spikes
        self._roots = np.linalg.cholesky(covariance)

    def _by_chain(self, columns: Columns) -> Float[np.ndarray, "chains links columns"]:
        return columns[: self._spikes.size].reshape(*self._spikes.shape, -1)

    def _times(self, roots: Float[np.ndarray, "chains links links"], columns: Columns) -> Columns:
        product = np.empty(columns.shape)
        np.matmul(roots, self._by_chain(columns), out=self._by_chain(product))
        product[self._spikes.size :] = columns[self._spikes.size :]
        return product

    def root_times(self, columns: Columns) -> Columns:
        return self._times(self._roots, columns)

    def transposed_root_times(self, columns: Columns) -> Columns:
        return self._times(self._roots.swapaxes(1, 2), columns)

    def support(self, posterior: Posterior) -> Support:
        """For all spikes, and then for all steps."""
        values = posterior.inverse_root @ posterior.model.values
        of_spikes, of_steps = [], []
        chains = self._by_chain(posterior.standardised_slopes())
        for slopes, spikes, steps in zip(chains, self._spikes, self._steps, strict=True):
            # A step lifts all later links, and the return to 0 takes it back from all steps in their shares.
            lifted = np.zeros((len(steps), len(values)))
            np.cumsum(slopes[::-1], axis=0, out=lifted[-2::-1])
            lifted -= steps @ lifted / steps.sum()
            for supports, effects, variances in ((of_spikes, slopes, spikes), (of_steps, lifted, steps)):
                supports.append(variances * [(effects @ values) ** 2, np.einsum("kr,kr->k", effects, effects)])
        return Support(*np.concatenate(of_spikes + of_steps, axis=1))

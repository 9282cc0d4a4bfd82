"""A prior for many profiles along one axis, each of which starts and ends at nothing."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Float


class Chains(NamedTuple):
    """Each chain is a random walk that returns to 0. Its links are a linear function of independent steps of size 1."""

    variances: Float[np.ndarray, "chains links+1"]
    """Of the steps into each link, and out of the last."""

    def links(self, steps: Float[np.ndarray, "steps columns"]) -> Float[np.ndarray, "links columns"]:
        """The links of one chain after another."""
        sized = steps.reshape(*self.variances.shape, -1) * np.sqrt(self.variances)[..., None]
        sized -= self._shares[..., None] * sized.sum(axis=1, keepdims=True)
        return np.cumsum(sized[:, :-1], axis=1).reshape(-1, steps.shape[1])

    def by_step(self, by_link: Float[np.ndarray, "links columns"], out: Float[np.ndarray, "steps columns"]) -> None:
        """Write the slopes by the steps, from those by the links."""
        chains, steps = self.variances.shape
        lifted, slopes = out.reshape(chains, steps, -1), by_link.reshape(chains, steps - 1, -1)
        # A step lifts all later links, and the return to 0 takes it back from all steps in their shares.
        lifted[:, -1] = 0
        for link in reversed(range(steps - 1)):
            np.add(lifted[:, link + 1], slopes[:, link], out=lifted[:, link])
        lifted -= self._shares[:, None] @ lifted
        lifted *= np.sqrt(self.variances)[..., None]

    @property
    def _shares(self) -> Float[np.ndarray, "chains links+1"]:
        return np.asarray(self.variances / self.variances.sum(axis=1, keepdims=True))

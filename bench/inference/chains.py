"""A prior for many profiles along one axis, each of which starts and ends at nothing."""

from collections.abc import Sequence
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

    def by_step(
        self, by_lift: Float[np.ndarray, "chains links+1 columns"], out: Float[np.ndarray, "steps columns"]
    ) -> None:
        """Write the slopes by the steps. The return to 0 takes each lift back from all steps in their shares."""
        for lifts, slopes, shares, variances in zip(
            by_lift, out.reshape(by_lift.shape), self._shares, self.variances, strict=True
        ):
            np.subtract(lifts, shares @ lifts, out=slopes)
            slopes *= np.sqrt(variances)[:, None]

    @property
    def _shares(self) -> Float[np.ndarray, "chains links+1"]:
        return np.asarray(self.variances / self.variances.sum(axis=1, keepdims=True))


def by_lift(
    by_link: Sequence[Float[np.ndarray, "links _"]], chains: int
) -> Float[np.ndarray, "chains links+1 columns"]:
    """The slopes by a lift of all links from each one on, with the blocks side by side. No variance enters them."""
    links = len(by_link[0]) // chains
    lifts = np.zeros((chains, links + 1, sum(block.shape[1] for block in by_link)))
    np.concatenate([block.reshape(chains, links, -1) for block in by_link], axis=2, out=lifts[:, :-1])
    for link in reversed(range(links - 1)):
        lifts[:, link] += lifts[:, link + 1]
    return lifts

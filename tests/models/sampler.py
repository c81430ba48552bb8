"""What a sampler does to a known truth: noise that drifts, labels that stray, and components that switch."""

from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np
from scipy.signal import lfilter


@dataclass(frozen=True)
class Sampler:
    """Makes `chains` chains of `length` draws. Arrays have the draws of all chains along their first axis."""

    random: np.random.Generator
    chains: int
    length: int
    autocorrelation: float

    @property
    def draws(self):
        return self.chains * self.length

    def stream(self, concern):
        """A sampler whose random numbers do not depend on how many any other concern has used."""
        seeds = self.random.bit_generator.seed_seq
        key = (*seeds.spawn_key, crc32(concern.encode()))
        return replace(
            self, random=np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=key))
        )

    def choose(self, concern, weights):
        """A key of `weights`, by a race of exponential times. A new key changes only the races it wins."""

        def time(key):
            name = getattr(key, "__name__", key)
            return self.stream(f"{concern}: {name}").random.exponential() / weights[key]

        return min(weights, key=time)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def happens(self, chance):
        return self.random.random() < chance

    def noise(self, *shape):
        """Standard normal draws that follow a stationary first-order autoregression in each chain."""
        steps = self.random.normal(size=(self.chains, self.length, *shape))
        steps[:, 1:] *= np.sqrt(1 - self.autocorrelation**2)
        return lfilter([1], [1, -self.autocorrelation], steps, axis=1).reshape(self.draws, *shape)

    def labels(self, truth, components, error):
        """The true group of each unit, but another one in a share `error` of the draws."""
        shape = (self.draws, len(truth))
        strays = self.random.random(shape) < error
        return (truth + strays * self.random.integers(1, components, shape)) % components

    def stretches(self, switching):
        """For each draw, the number of the stretch in which it lies. Nothing switches within a stretch."""
        if switching == "never":
            return np.zeros(self.draws, int)
        if switching == "between chains":
            return np.arange(self.draws) // self.length
        if switching == "in every draw":
            return np.arange(self.draws)
        starts = np.arange(self.draws) % self.length == 0
        starts[self.random.choice(np.arange(20, self.draws - 20), self.pick(2, 5, 20))] = True
        return np.cumsum(starts) - 1

    def orders(self, components, switching, least_share=0.0):
        """``orders[draw, component]``: the true group that each of the sampler's components holds.

        If they switch at all, over `least_share` of the draws do not have the most frequent order.
        """
        while True:
            stretch = self.stretches(switching)
            orders = self.random.permuted(np.tile(np.arange(components), (stretch[-1] + 1, 1)), axis=1)[
                stretch
            ]
            most = np.unique(orders, axis=0, return_counts=True)[1].max()
            if switching == "never" or most < (1 - least_share) * self.draws:
                return orders

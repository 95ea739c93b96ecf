"""Logs of a known channel, from the closed form |h·w|²."""

import numpy as np


def emulated(antennas, patterns, noise_db=0.0, seed=0, receivers=1):
    """K×N gains, T×N weights of random phases, and T×K watts."""
    random = np.random.default_rng(seed)
    gains = 1e-3 * random.normal(size=(receivers, antennas, 2)) @ [1, 1j]
    weights = np.exp(2j * np.pi * random.random((patterns, antennas)))
    noise = 10 ** (noise_db * random.normal(size=(patterns, receivers)) / 10)
    return gains, weights, np.abs(weights @ gains.T) ** 2 * noise


def loss_db(gains, phases):
    return 20 * np.log10(np.abs(gains).sum() / abs(gains @ np.exp(1j * phases)))


def dbm(watts):
    return 10 * np.log10(watts) + 30


def write_log(path, columns):
    """A name with {} stands for several columns, numbered from 1. NaN is an empty cell."""
    names = []
    for name, values in columns.items():
        names += [name.format(i + 1) for i in range(np.shape(values)[1])] if "{" in name else [name]
    cells = np.column_stack([np.asarray(values).astype(str) for values in columns.values()])
    lines = [",".join(row).replace("nan", "") for row in [names, *cells]]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path

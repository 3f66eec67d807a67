"""Scenes and scoring that the beamformer tests share."""

import numpy as np

from testbench.beamformers import BEAMFORMERS, BeamformerSet, make_beamformer
from testbench.studies.scenes import Scene, Trial

VARIANTS = [
    *BEAMFORMERS,
    "mvdr-mjio-sg?constraint=column&rank=2",
    "mvdr-mjio-sg?start=identity",
    "mvdr-mjio-rls?constraint=column",
    "mvdr-mjio-rls?train_every=8",
    "rcb-mjio-rls?train_every=8",
    "rcb-mjio-rls?follow",
]
ROBUST = ["rcb-mjio-sg", "rcb-mjio-rls", "reconstruct"]
SMALL = {"elements": 5, "interferers_deg": (50, 130), "inr_db": 20}


def scene(**changes):
    usual = {
        "elements": 16,
        "interferers_deg": (35, 135, 165),
        "inr_db": 30,
        "channel_error_rms": 0.03,
        "pointing_spread_deg": 2,
    }
    return Scene(**usual | changes)


def samples(snapshots, seed=0, **changes):
    return Trial(scene(**changes), seed, 0).take(snapshots)


def noise(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def fed(name, array, x, **settings):
    beamformer = make_beamformer(name, array, **settings)
    beamformer.update(x)
    return beamformer


def mean_sinr_db(names, snapshots, trials=4, memory=None, dtype=np.complex64, **changes):
    """By title, with "optimum" too."""
    setting, rows = scene(**changes), []
    array = setting.array()
    for number in range(trials):
        trial = Trial(setting, 1, number, trials)
        group = BeamformerSet(array, names, setting.look_deg, setting.sector_deg, memory)
        group.update(trial.take(snapshots).astype(dtype))
        rows.append([trial.optimum_db, *map(trial.sinr_db, group.weights.values())])
    return dict(zip(["optimum", *group.members], np.mean(rows, axis=0), strict=True))


def sinr_db(weights, wanted, interferers):
    """In noise of unit power, for signatures that include their amplitudes, one to a row."""
    unwanted = np.sum(np.abs(interferers @ weights.conj()) ** 2) + np.sum(np.abs(weights) ** 2)
    return 10 * np.log10(abs(np.vdot(weights, wanted)) ** 2 / unwanted)


def distance(weights, reference):
    return np.linalg.norm(weights - reference) / np.linalg.norm(reference)

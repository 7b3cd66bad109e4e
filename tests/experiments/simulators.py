"""Simulators with the habits of real ones, in a module that another process can import."""

import os
import random
import time
from pathlib import Path

import numpy as np

SETTINGS = {"mean": 10}
_served = []


def unseeded(beds=1):
    return {"wait": random.gauss(20 / beds, 1), "stay": np.random.normal(5)}  # noqa: NPY002


def leaky(seed):
    _served.append(random.Random(seed).gauss(10, 1))
    return sum(_served)


def configured(seed):
    return random.Random(seed).gauss(SETTINGS["mean"], 1)


def through_a_file(seed):
    Path("result.txt").write_text(str(random.Random(seed).gauss(10, 1)))
    time.sleep(0.005)
    return float(Path("result.txt").read_text())


def fragile(seed, fault):
    if fault == "hang":
        time.sleep(600)
    if fault == "crash":
        os._exit(3)
    return random.Random(seed).random()

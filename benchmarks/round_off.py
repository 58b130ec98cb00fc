"""Noise on every start, as another processor would add. Iteration counts are chaotic under it."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from discretize.transcription.nlp import Transcription

NOISE = 1e-13  # relative


@contextmanager
def round_off(seed: int) -> Iterator[None]:
    load, random = Transcription.load, np.random.default_rng(seed)

    def noisy(nlp, limits, x0):
        load(nlp, limits, x0 * (1 + NOISE * random.standard_normal(x0.size)))

    with patch.object(Transcription, "load", noisy):
        yield

"""Make PyTorch repeat itself, so that a resumed study asks for the same runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from botorch.exceptions import BotorchWarning
from linear_operator.utils.warnings import NumericalWarning


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, so more threads are slower, and would change the round-off between machines."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Give PyTorch a seed from `rng` and one thread, and put both back afterwards."""
    with torch.random.fork_rng(devices=[]), one_thread(), warnings.catch_warnings():
        # Early stops and added jitter are routine here; the scores are checked instead.
        for category in (BotorchWarning, NumericalWarning):
            warnings.simplefilter("ignore", category)
        torch.manual_seed(int(rng.integers(2**62)))
        yield

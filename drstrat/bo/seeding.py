"""Make PyTorch repeat itself whatever modes the caller has set, so that a resumed study asks for the same runs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import torch
from botorch.exceptions import BotorchWarning
from linear_operator.utils.warnings import NumericalWarning


@contextmanager
def one_thread() -> Iterator[None]:
    """Work on one thread of the CPU, with gradients, even inside a caller's `no_grad` or `inference_mode`.

    The matrices are small, so more threads are slower, and would change the round-off between machines.
    A default of float64 stays, since the caller's plug-ins may rely on it. Half precision does not.
    """
    threads = torch.get_num_threads()
    # A device's context slows every call, so it is entered only if it changes something.
    on_cpu = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    precision = torch.promote_types(torch.get_default_dtype(), torch.float32)
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad(), on_cpu, default_dtype(precision):
            yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def default_dtype(dtype: torch.dtype) -> Iterator[None]:
    """Set PyTorch's default, and put the caller's back afterwards."""
    callers = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(callers)


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """`one_thread`, with the CPU's generator seeded from `rng` and put back afterwards."""
    # Some of BoTorch's samplers seed every device, so the generators of those in use are put back too.
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with one_thread(), torch.random.fork_rng(devices, device_type="cuda"), warnings.catch_warnings():
        # Early stops and added jitter are routine here; the scores are checked instead.
        for category in (BotorchWarning, NumericalWarning):
            warnings.simplefilter("ignore", category)
        torch.default_generator.manual_seed(int(rng.integers(2**62)))
        yield

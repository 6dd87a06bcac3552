"""Where a network is trained, and how its random numbers are kept apart from the caller's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

CPU = torch.device("cpu")
# Dropout and initial weights draw from one generator for the whole process.
_GENERATOR = threading.RLock()


def best_device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("mps") if torch.backends.mps.is_available() else CPU


@contextmanager
def seeded(seed: int, device: torch.device = CPU) -> Iterator[None]:
    """Seed torch on the CPU and on this device, and put everything back afterwards."""
    accelerator = None if device.type == "cpu" else getattr(torch, device.type)
    cudnn = torch.backends.cudnn
    with _GENERATOR:
        on_cpu, flags = torch.get_rng_state(), (cudnn.deterministic, cudnn.benchmark)
        on_device = accelerator.get_rng_state(device) if accelerator else None
        try:
            torch.default_generator.manual_seed(seed)
            if accelerator:
                accelerator.manual_seed(seed)
            cudnn.deterministic, cudnn.benchmark = True, False
            yield
        finally:
            torch.set_rng_state(on_cpu)
            if accelerator:
                accelerator.set_rng_state(on_device, device)
            cudnn.deterministic, cudnn.benchmark = flags

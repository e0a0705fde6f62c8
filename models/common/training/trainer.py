"""Fitting a small network in few steps on one core, and writing it out."""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

logger = logging.getLogger(__name__)


def seeded(seed: int) -> np.random.Generator:
    """Make PyTorch repeatable, and give NumPy's generator for the same seed."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    return np.random.default_rng(seed)


def convolution(
    inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1, padding: int = 0
) -> nn.Sequential:
    """Along time, in an image of one row: PyTorch and ONNX Runtime are faster in two dimensions."""
    layer = nn.Conv2d(
        inputs, outputs, (1, size), (1, stride), (0, padding), (1, dilation), bias=False
    )
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def optimise(
    network: nn.Module, loss: Callable[[], Tensor], steps: int, rate: float = 0.01
) -> None:
    """Minimise `loss`, which draws its own batch.

    Weight matrices follow their orthogonalised momentum (Jordan's Muon), and the rest Adam.
    """
    matrices = [p for p in network.parameters() if p.ndim > 1 and min(len(p), p[0].numel()) > 8]
    others = [p for p in network.parameters() if all(p is not matrix for matrix in matrices)]
    momenta = [torch.zeros_like(matrix) for matrix in matrices]
    adam = torch.optim.Adam(others, betas=(0.9, 0.98))
    network.train()
    recent = 0.0
    for step in range(1, steps + 1):
        now = rate * min(step / 50, 1, 0.02 + 1.5 * (1 - step / steps))
        network.zero_grad()
        value = loss()
        torch.autograd.backward(value)
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        adam.param_groups[0]["lr"] = now / 3
        adam.step()
        with torch.no_grad():
            for matrix, momentum in zip(matrices, momenta, strict=True):
                if matrix.grad is not None:
                    momentum.lerp_(matrix.grad, 0.07)
                    direction = _orthogonalised(momentum.lerp(matrix.grad, 0.07).flatten(1))
                    matrix.mul_(1 - 0.03 * now).sub_(direction.view_as(matrix), alpha=now)
        recent += value.item()
        if step % 200 == 0:
            logger.info("step %d of %d: loss %.4f", step, steps, recent / 200)
            recent = 0.0
    network.eval()


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Bring every singular value near one, by Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T.contiguous()
    matrix = matrix / (matrix.square().sum().sqrt() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def export(
    network: nn.Module,
    example: dict[str, Tensor],
    outputs: list[str],
    path: Path,
    free_axes: dict[int, str] | None = None,
    other_free_axes: dict[str, dict[int, str]] | None = None,
) -> None:
    """Write an ONNX file whose first input has free axes: by default, a row for each lead."""
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but writes a smaller graph and no source paths.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.eval(),
            tuple(example.values()),
            path,
            input_names=list(example),
            output_names=outputs,
            dynamic_axes={next(iter(example)): free_axes or {0: "leads"}} | (other_free_axes or {}),
            dynamo=False,
        )

"""Two of Nguyen's methods, for comparison. Each learns from some strips and classes others."""

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from torch import Tensor, nn

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training.trainer import optimise

from ..strip import AnalysedStrip
from .examples import Example

_SCALES_HZ = np.geomspace(1.5, 40, 16)[:, None]
_SAMPLES, _COLUMNS = 30 * ECG_RATE_HZ, 500
_STEPS = 900


def variability_svm(
    training: list[Example], validation: list[Example], seed: int
) -> NDArray[np.int64]:
    machine = make_pipeline(StandardScaler(), SVC(gamma=0.5, random_state=seed))
    machine.fit([_variability(each.strip) for each in training], [each.label for each in training])
    return np.asarray(machine.predict([_variability(each.strip) for each in validation]))


def _variability(strip: AnalysedStrip) -> list[float]:
    """The ten features of the paper's table 3."""
    rr_ms = 1000 * np.diff([beat.time_s for beat in strip.beats])
    changes_ms = np.diff(rr_ms)
    over = [np.abs(changes_ms) > limit_ms for limit_ms in (50, 20)]
    shares = np.unique(rr_ms // 20, return_counts=True)[1] / len(rr_ms)
    return [
        60 * len(strip.beats) / strip.duration_s,
        rr_ms.mean(),
        *np.log1p([rr_ms.std(), changes_ms.std(), np.sqrt(np.mean(changes_ms**2))]),
        *(each.sum() for each in over),
        *(each.mean() for each in over),
        float(-shares @ np.log2(shares)),
    ]


def scalogram_network(
    training: list[Example], validation: list[Example], seed: int
) -> NDArray[np.int64]:
    """A small network from scratch, where the paper retrains SqueezeNet."""
    torch.manual_seed(seed)
    images, truth = _scalograms(training), torch.tensor([each.label for each in training])
    layers: list[nn.Module] = []
    for before, width, height in ((1, 12, 4), (12, 32, 4), *[(32, 32, 1)] * 3):
        convolution = nn.Conv2d(before, width, (height, 5), (height, 2), (0, 2), bias=False)
        layers += [convolution, nn.BatchNorm2d(width), nn.ReLU()]
    network = nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(32, 4))

    def loss() -> Tensor:
        chosen = torch.randint(len(training), (48,))
        batch = images[chosen].roll(int(torch.randint(_COLUMNS, ())), 3)
        return nn.functional.cross_entropy(network(batch), truth[chosen])

    optimise(network, loss, _STEPS, rate=0.02)
    with torch.no_grad():
        return np.asarray(network(_scalograms(validation)).argmax(1))


def _scalograms(examples: list[Example]) -> Tensor:
    """Morlet wavelets on the first 30 s. A shorter strip is repeated."""
    hz = np.arange(_SAMPLES // 5) * ECG_RATE_HZ / _SAMPLES
    wavelets = np.exp(-8 * (hz / _SCALES_HZ - 1) ** 2).astype(np.float32)
    images: list[Samples] = []
    for strip, _, _ in examples:
        spectrum = np.fft.rfft(np.resize(np.nan_to_num(strip.ecg[0]), _SAMPLES))[: len(hz)]
        sizes = np.abs(np.fft.ifft(spectrum * wavelets)).reshape(len(wavelets), _COLUMNS, -1).sum(2)
        images.append(np.log(sizes / (sizes.mean() + 1e-9) + 0.1))
    return torch.from_numpy(np.stack(images)[:, None])

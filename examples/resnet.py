"""ResNet18 under weight variation, rebuilt from the NOFIS papers' description.

Each of the 62 parameter tensors of `timm/resnet18.a1_in1k` is multiplied by 1 + 0.01 x. The output
is how far the class probabilities move from the nominal ones (their Kullback-Leibler divergence),
on one input: Matplotlib's sample photograph of Grace Hopper, at 64 × 64 pixels. It says nothing
about accuracy on ImageNet. The first run downloads the weights, 47 MB.

    pip install huggingface_hub torch
    fastrare estimate examples/resnet.py:problem --budget 5000
"""

from functools import cache

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from matplotlib import cbook, image
from safetensors.torch import load_file
from torch.nn import functional

import fastrare as fr

VARIATION = 0.01
WEIGHTS = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
NAMES = [name for name in WEIGHTS if name.endswith((".weight", ".bias"))]


@cache
def _photograph() -> torch.Tensor:
    pixels = image.imread(cbook.get_sample_data("grace_hopper.jpg"))[:512, :512] / 255
    pixels = (pixels - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    return functional.avg_pool2d(
        torch.tensor(pixels, dtype=torch.float32).permute(2, 0, 1)[None], 8
    )


def _log_probabilities(x: np.ndarray) -> torch.Tensor:
    """Scaling a layer's weights scales its output, so all the points share one batch."""
    factors = torch.tensor(1 + VARIATION * x.T, dtype=torch.float32)[..., None, None, None]
    factor = dict(zip(NAMES, factors, strict=True))

    def layer(v: torch.Tensor, conv: str, norm: str, stride: int) -> torch.Tensor:
        kernel = WEIGHTS[f"{conv}.weight"]
        mean, variance, gain, bias = (
            WEIGHTS[f"{norm}.{part}"][:, None, None]
            for part in ("running_mean", "running_var", "weight", "bias")
        )
        v = functional.conv2d(v, kernel, stride=stride, padding=kernel.shape[-1] // 2)
        gain = gain * factor[f"{norm}.weight"] / torch.sqrt(variance + 1e-5)
        return v * (gain * factor[f"{conv}.weight"]) + (bias * factor[f"{norm}.bias"] - mean * gain)

    v = functional.max_pool2d(layer(_photograph(), "conv1", "bn1", 2).relu(), 3, 2, 1)
    for block in (f"layer{stage}.{number}" for stage in range(1, 5) for number in range(2)):
        halves = f"{block}.downsample.0.weight" in WEIGHTS
        inner = layer(v, f"{block}.conv1", f"{block}.bn1", 1 + halves).relu()
        short = layer(v, f"{block}.downsample.0", f"{block}.downsample.1", 2) if halves else v
        v = (layer(inner, f"{block}.conv2", f"{block}.bn2", 1) + short).relu()
    logits = v.mean(dim=(2, 3)) @ WEIGHTS["fc.weight"].T * factor["fc.weight"][..., 0, 0]
    return (logits + WEIGHTS["fc.bias"] * factor["fc.bias"][..., 0, 0]).double().log_softmax(dim=1)


@cache
def _nominal() -> torch.Tensor:
    return _log_probabilities(np.zeros((1, len(NAMES))))


def divergence(x: np.ndarray) -> np.ndarray:
    found = torch.cat([_log_probabilities(x[i : i + 32]) for i in range(0, len(x), 32)])
    return (_nominal().exp() * (_nominal() - found)).sum(dim=1).numpy()


problem = fr.Problem(
    divergence,
    inputs=dict.fromkeys(NAMES, fr.Normal()),
    fails_above=0.25,
    trace=False,
    name="ResNet18 under weight variation (rebuilt)",
    reference=5.48e-5,
    reference_source="100,000 calls each of cross-entropy and subset simulation, ±2.2%",
)

"""FECN (Wu and Shi 2018) in PyTorch, with its width as a setting, and its way to and from ONNX."""

import io
import warnings
from dataclasses import dataclass
from itertools import pairwise

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from cloudstac.errors import InvalidInput

CLASSES = ("clear", "cloud", "shadow")
STRIDE = 8
_LOG_FLOOR = 0.02  # keeps the ratios of dark water from swinging with noise


@dataclass(frozen=True, slots=True)
class Widths:
    blocks: tuple[int, ...]  # conv1 to conv5, conv6 and conv7
    transition: int


PAPER = Widths((64, 128, 256, 512, 512, 512, 4096), 64)
NARROW = Widths((16, 32, 32, 64, 64, 64, 64), 16)

# The fixed first layer. A row weighs the bands and their logarithms, whose differences are band ratios.
_B, _G, _R, _N, _S1, _S2, _LB, _LG, _LR, _LN, _LS1, _LS2 = range(12)
_FOUR_BAND_INDICES = (
    ({_B: 4.0}, -1.2),
    ({_N: 4.0}, -1.4),
    ({_LB: 1.6}, 2.2),
    ({_LR: 1.2}, 1.8),
    ({_LN: 1.4}, 1.6),
    ({_B: 10.0, _R: -5.0}, -1.2),  # haze-optimised transform
    ({_LN: 2.0, _LR: -2.0}, -0.6),  # vegetation
    ({_LB: 4.0, _LR: -4.0}, -0.4),  # blueness
    ({_LG: 14.0, _LB: -7.0, _LR: -7.0}, 0.0),  # greenness
)
_SWIR_INDICES: tuple[tuple[dict[int, float], float], ...] = (
    ({_S1: 5.0}, -1.2),
    ({_LS2: 1.2}, 2.0),
    ({_LG: 1.4, _LS1: -1.4}, 0.0),  # snow
    ({_LN: 2.0, _LS1: -2.0}, -0.6),  # moisture
    ({_LS1: 5.0, _LS2: -5.0}, -1.2),
    ({}, 0.5),  # says that SWIR is present
)
_INDICES = _FOUR_BAND_INDICES + _SWIR_INDICES


def _convolutions(*channels: int, size: int = 3, dilation: int = 1) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(channels):
        layer = nn.Conv2d(inputs, outputs, size, padding=dilation * (size - 1) // 2, dilation=dilation)
        nn.init.kaiming_normal_(layer.weight)
        assert layer.bias is not None
        nn.init.zeros_(layer.bias)
        layers += [layer, nn.ReLU(inplace=True)]
    return layers


class Fecn(nn.Module):
    """Table 1 and figure 5. Takes TOA reflectance whose sides are multiples of STRIDE, and gives class scores."""

    def __init__(self, widths: Widths = NARROW) -> None:
        super().__init__()
        a, b, c, d, e, f, g = widths.blocks
        self.levels = nn.ModuleList(
            nn.Sequential(*layers)
            for layers in (
                _convolutions(len(_INDICES), a, a),
                [nn.MaxPool2d(3, 2, 1), *_convolutions(a, b, b)],
                [nn.MaxPool2d(3, 2, 1), *_convolutions(b, c, c, c)],
                [nn.MaxPool2d(3, 2, 1), *_convolutions(c, d, d, d)],
                _convolutions(d, e, e, e, dilation=2),
                _convolutions(e, f, size=4, dilation=4) + _convolutions(f, g),
            )
        )
        # The 1 x 1 score layer commutes with upsampling, so each level is scored at its own size.
        self.scores = nn.ModuleList(
            nn.Sequential(*_convolutions(width, widths.transition), nn.Conv2d(widths.transition, len(CLASSES), 1))
            for width in (a, b, c, d, e, g)
        )

    def forward(self, bands: Tensor, swir: Tensor | None = None) -> Tensor:
        """`bands` has four or six channels. While training, `swir` hides the last two from some samples."""
        features = spectral_indices(bands, swir)
        scores = []
        for level, score in zip(self.levels, self.scores, strict=True):
            features = level(features)
            scores.append(score(features).float())
        total: Tensor = scores[3] + scores[4] + scores[5]
        for finer in scores[2::-1]:
            total = finer + functional.interpolate(total, scale_factor=2.0, mode="bilinear")
        return total


def spectral_indices(bands: Tensor, swir: Tensor | None) -> Tensor:
    count = int(bands.shape[1])
    weight, bias = torch.zeros(len(_INDICES), 2, 6), torch.zeros(len(_INDICES))
    for row, (terms, constant) in enumerate(_INDICES if count == 6 else _FOUR_BAND_INDICES):
        bias[row] = constant
        for column, value in terms.items():
            weight[row, column // 6, column % 6] = value
    kernel = torch.tensor(weight[:, :, :count].reshape(len(_INDICES), -1, 1, 1).tolist())
    with torch.autocast("cpu", enabled=False):
        bands = bands.clamp(0, 1.5)
        indices = functional.conv2d(
            torch.cat([bands, (bands + _LOG_FLOOR).log()], 1), kernel, torch.tensor(bias.tolist())
        )
    if swir is not None:
        indices[:, len(_FOUR_BAND_INDICES) :] *= swir[:, None, None, None]
    return indices


def to_onnx(network: Fecn, band_count: int) -> bytes:
    file = io.BytesIO()
    free = {0: "batch", 2: "rows", 3: "columns"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracer warns about each constant of the fixed layer
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, band_count, 64, 64),),
            file,  # type: ignore[arg-type]
            input_names=["bands"],
            output_names=["scores"],
            dynamic_axes={"bands": free, "scores": free},
            opset_version=17,
            dynamo=False,
        )
    return file.getvalue()


def from_onnx(data: bytes, name: str) -> Fecn:
    """The network behind a file that `to_onnx` wrote, ready for more training."""
    graph = onnx.load_from_string(data).graph
    weights = {entry.name: torch.tensor(onnx.numpy_helper.to_array(entry)) for entry in graph.initializer}
    # The exporter stores equal tensors once.
    weights |= {
        n.output[0]: weights[n.input[0]] for n in graph.node if n.op_type == "Identity" and n.input[0] in weights
    }
    try:
        firsts = ("0.0", "1.1", "2.1", "3.1", "4.0", "5.0", "5.2")
        blocks = tuple(len(weights[f"levels.{layer}.weight"]) for layer in firsts)
        network = Fecn(Widths(blocks, len(weights["scores.0.0.weight"])))
        network.load_state_dict({key: weights[key] for key in network.state_dict()})
    except KeyError:
        raise InvalidInput(f"{name} is not a FECN that cloudstac trained, so it cannot be fine-tuned") from None
    return network

"""The speck network, in two halves. The first classifies places, and is all that runs on a clean picture."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from restore.image.specks.network import Kind

_FINE, _MIDDLE, _COARSE, _POLISH = 32, 48, 64, 16


def _block(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    first, second = nn.Conv2d(inputs, outputs, 3, stride, 1), nn.Conv2d(outputs, outputs, 3, 1, 1)
    return nn.Sequential(first, nn.ReLU(inplace=True), second, nn.ReLU(inplace=True))


def _detail(x: Tensor) -> Tensor:
    return 4 * (x - F.avg_pool2d(x, 3, 1, 1, count_include_pad=False))


def _doubled(x: Tensor) -> Tensor:
    return F.interpolate(x, scale_factor=2)


class Encoder(nn.Module):
    """From a picture (n, 3, h, w) in [0, 1], with sides that are multiples of 8, to answers for each 4×4 cell.

    They are the logits of each `Kind`. The features for `Decoder` follow.
    """

    def __init__(self) -> None:
        super().__init__()
        self.fine, self.middle, self.coarse = _block(12, _FINE), _block(_FINE, _MIDDLE, 2), _block(_MIDDLE, _COARSE, 2)
        self.wide, self.mixed = _block(_COARSE, _COARSE, 2), _block(_COARSE, _COARSE)
        self.answers = nn.Conv2d(_COARSE, len(Kind), 1)

    def forward(self, picture: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        # Whether a sample is exactly black or white decides the kind, and is too fine a difference to learn.
        extreme = (255 * (2 * picture - 1).abs() - 254).clamp(0, 1).round()
        inner = 1 - extreme
        sums = F.avg_pool2d(torch.cat([inner * picture, inner], 1), 3, 1, 1).split(3, 1)
        inner_detail = 6 * inner * (picture - sums[0] / (sums[1] + 1e-6))  # of what salt and pepper has spared
        fine = self.fine(torch.cat([2 * picture - 1, _detail(picture), extreme, inner_detail], 1))
        middle = self.middle(fine)
        coarse = self.coarse(middle)
        coarse = coarse + _doubled(self.wide(coarse))
        coarse = coarse + self.mixed(coarse)
        return self.answers(coarse), fine, middle, coarse


class Decoder(nn.Module):
    """From the picture and the encoder's features to the scene beneath, and each sample's log-odds of damage."""

    def __init__(self) -> None:
        super().__init__()
        self.from_coarse, self.middle = nn.Conv2d(_COARSE, _MIDDLE, 1), _block(_MIDDLE, _MIDDLE)
        self.from_middle, self.fine = nn.Conv2d(_MIDDLE, _FINE, 1), nn.Conv2d(_FINE, _FINE, 3, 1, 1)
        self.heads, self.hints = nn.Conv2d(_FINE, 9, 1), nn.Conv2d(_FINE, _POLISH, 1)
        self.seen = nn.Conv2d(6, _POLISH, 3, 1, 1)
        self.polish = nn.Sequential(
            nn.ReLU(), nn.Conv2d(_POLISH, _POLISH, 3, 1, 1), nn.ReLU(), nn.Conv2d(_POLISH, 3, 3, 1, 1)
        )
        taps = torch.tensor([0.03, 0.3, 1, 0.3, 0.03])
        self.register_buffer("near", torch.outer(taps, taps).expand(6, 1, 5, 5).clone())

    def forward(self, picture: Tensor, fine: Tensor, middle: Tensor, coarse: Tensor) -> tuple[Tensor, Tensor]:
        middle = middle + self.middle(middle + _doubled(self.from_coarse(coarse)))
        fine = fine + self.fine(fine + _doubled(self.from_middle(middle))).relu()
        damage, trust, gate = self.heads(fine).split(3, 1)
        # A mean of trusted neighbours, plus the detail of the pixel's trusted channels, is slow to learn.
        trust = (2 * trust).sigmoid() + 1e-4
        total, weight = F.conv2d(torch.cat([trust * picture, trust], 1), self.near, padding=2, groups=6).split(3, 1)
        mean = total / weight
        shared = (trust * (picture - mean)).sum(1, keepdim=True) / (trust.sum(1, keepdim=True) + 0.3)
        rough = picture + (2 * gate).sigmoid() * (mean + shared - picture)
        seen = self.seen(torch.cat([_detail(rough), 2 * (picture - rough)], 1))
        return rough + 0.1 * self.polish(self.hints(fine) + seen), damage

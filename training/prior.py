"""Train the small denoiser that is the prior of `restore.sensing`, and write restore/sensing/prior.onnx.

    python -m training.prior FOLDER

FOLDER holds clean PNG pictures. The network sees a grey picture in units of its noise's deviation, through filters
that sum to zero, and answers with the noise. So it serves any scale and any offset.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch import nn
from torch.nn import functional

WEIGHTS = Path(__file__).parents[1] / "restore/sensing/prior.onnx"
_SIDE, _BATCH = 64, 12
_FINE, _COARSE = 32, 48  # channels at a half and at a quarter of the picture's size
_DEVIATIONS = (3.0, 45.0)  # grey levels
_ZOOMS = (1.0, 0.7, 0.5, 0.35)
_WEAVES, _WEAVE_SIDE, _WOVEN_SHARE = 60, 192, 0.12
_RATE, _MOMENTUM = 0.012, 0.93


class Block(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.wide, self.narrow = nn.Conv2d(channels, channels, 3, padding=1), nn.Conv2d(channels, channels, 1)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features + self.narrow(functional.relu(self.wide(features)))


class Denoiser(nn.Module):
    """Learned shrinkage: the coarse level gives a gain to each coefficient of the fine one.

    The input has a margin of two samples around sides that are multiples of four.
    """

    def __init__(self) -> None:
        super().__init__()
        self.head = nn.Conv2d(1, _FINE, 6, stride=2)
        self.encode, self.decode = Block(_FINE), Block(_FINE)
        self.down, self.up = nn.Conv2d(_FINE, _COARSE, 2, stride=2), nn.Conv2d(_COARSE, 4 * _FINE, 1)
        self.middle = nn.Sequential(*(Block(_COARSE) for _ in range(3)))
        self.tail = nn.Conv2d(_FINE, 4, 3, padding=1)

    def forward(self, picture: torch.Tensor) -> torch.Tensor:
        with torch.autocast("cpu", enabled=False):  # an edge may be a hundred deviations high
            filters = self.head.weight - self.head.weight.mean((2, 3), keepdim=True)
            fine = functional.conv2d(picture, filters, self.head.bias, stride=2)
        fine = fine.to(torch.bfloat16 if torch.is_autocast_enabled("cpu") else fine.dtype)
        fine = self.encode(fine.contiguous(memory_format=torch.channels_last))
        gain = torch.sigmoid(functional.pixel_shuffle(self.up(self.middle(self.down(fine))), 2))
        return functional.pixel_shuffle(self.tail(self.decode(gain * fine)), 2)


class Muon(torch.optim.Optimizer):
    """Momentum whose matrix is made orthogonal by Newton–Schulz steps (Jordan and others, 2024)."""

    def __init__(self, weights: list[nn.Parameter]) -> None:
        super().__init__(weights, {"lr": _RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            average = self.state[weight].setdefault("average", torch.zeros_like(weight))
            move = weight.grad.lerp(average.lerp_(weight.grad, 1 - _MOMENTUM), _MOMENTUM).flatten(1)
            is_tall = len(move) > move.shape[1]
            move = (move.T if is_tall else move) / (move.norm() + 1e-12)
            for _ in range(5):
                gram = move @ move.T
                move = 3.4445 * move + (2.0315 * gram @ gram - 4.775 * gram) @ move
            weight.mul_(1 - 0.02 * group["lr"])
            weight.sub_((move.T if is_tall else move).reshape(weight.shape), alpha=group["lr"])


def photographs(folder: Path) -> list[np.ndarray]:
    """Each picture in grey, at several sizes. Screenshots stay at their own, and so count for less."""
    pictures = []
    for path in sorted(folder.glob("*.png")):
        grey = Image.open(path).convert("L")
        for zoom in _ZOOMS[: 1 if path.name.startswith("screen") else None]:
            size = (round(zoom * grey.width), round(zoom * grey.height))
            pictures.append(np.asarray(grey.resize(size, Image.Resampling.LANCZOS), np.float32))
    return [picture for picture in pictures if min(picture.shape) > _SIDE + 4]


def weave(rng: np.random.Generator) -> np.ndarray:
    """Patches of bent stripes, as in cloth and fences, which the photographs lack."""
    shape = (_WEAVE_SIDE, _WEAVE_SIDE)
    bends, cover = (ndimage.gaussian_filter(rng.standard_normal(shape), width) for width in (16, 12))
    angle, pace = rng.uniform(0, np.pi), 0.4 * 6 ** rng.random()
    phase = pace * np.tensordot([np.cos(angle), np.sin(angle)], np.indices(shape), 1)
    stripes = np.sin(phase + rng.uniform(0, 5) * bends / bends.std())
    return (stripes * np.clip(3 * cover / cover.std() + 1, 0, 1)).astype(np.float32)


def crop(rng: np.random.Generator, pictures: list[np.ndarray]) -> np.ndarray:
    picture, side = pictures[rng.integers(len(pictures))], _SIDE + 4
    top, left = (rng.integers(length - side) for length in picture.shape)
    part = np.rot90(picture[top : top + side, left : left + side], rng.integers(4))
    return part[::-1] if rng.random() < 0.5 else part


def example(rng: np.random.Generator, pictures: list[np.ndarray], weaves: list[np.ndarray]) -> np.ndarray:
    """The busier of two crops, since blank sky teaches little."""
    clean = max((crop(rng, pictures) for _ in range(2)), key=lambda part: part[::4, ::4].std())
    return clean + rng.uniform(5, 50) * crop(rng, weaves) if rng.random() < _WOVEN_SHARE else clean


def train(network: Denoiser, folder: Path, steps: int) -> None:
    rng = np.random.default_rng(0)
    pictures, weaves = photographs(folder), [weave(rng) for _ in range(_WEAVES)]
    matrices = [p for name, p in network.named_parameters() if p.ndim > 1 and not name.startswith("tail")]
    others = [p for p in network.parameters() if all(p is not matrix for matrix in matrices)]
    optimisers = Muon(matrices), torch.optim.Adam(others, _RATE / 6)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda step: min(1 - step / steps, (step + 1) / 50))
        for each in optimisers
    ]
    losses = []
    for step in range(1, steps + 1):
        deviations = np.exp(rng.uniform(*np.log(_DEVIATIONS), (_BATCH, 1, 1, 1))).astype(np.float32)
        clean = np.stack([example(rng, pictures, weaves) for _ in range(_BATCH)])[:, None] / deviations
        noise = torch.from_numpy(rng.standard_normal(clean.shape, np.float32))
        with torch.autocast("cpu"):
            answer = network(torch.from_numpy(clean - clean.mean((2, 3), keepdims=True)) + noise)
        loss = ((answer.float() - noise[..., 2:-2, 2:-2]).square().mean((1, 2, 3)) + 0.05).log().mean()
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for each in (*optimisers, *schedules):
            each.step()
        losses.append(loss.item())
        if step % (steps // 10) == 0:
            print(f"step {step}: {np.mean(losses[-steps // 10 :]):.4f}", flush=True)


def export(network: Denoiser, path: Path) -> None:
    sides = {0: "count", 2: "height", 3: "width"}
    names = {"input_names": ["picture"], "output_names": ["noise"], "dynamic_axes": {"picture": sides}}
    torch.onnx.export(network.eval(), (torch.zeros(1, 1, 36, 36),), path, dynamo=False, **names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=18_000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    network = Denoiser().to(memory_format=torch.channels_last)
    train(network, arguments.folder, arguments.steps)
    export(network, arguments.output)


if __name__ == "__main__":
    main()

"""Train the network that finds dust and the spikes of developed pictures.

python -m training.marks.train FOLDER_OF_CLEAN_PNG_FILES
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from restore.image.network import WEIGHTS
from training.marks.examples import example, load_photographs
from training.specks.export import write_onnx

_WIDTHS = (16, 32, 48, 64)
_BATCH = 12
_STRONG = 40  # grey levels of damage that double a sample's weight in the loss


def _layer(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU())


class UNet(nn.Module):
    """After Ronneberger et al. (2015). Gives the log-odds of light dust, dark dust, and a spike in each channel."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(_WIDTHS))
        self.first = _layer(3, _WIDTHS[0])
        self.down = nn.ModuleList(nn.Sequential(_layer(a, b, 2), _layer(b, b)) for a, b in steps)
        self.narrow = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in steps)
        self.up = nn.ModuleList(_layer(a, a) for a, _ in steps)
        self.last = nn.Conv2d(_WIDTHS[0], 5, 1)
        nn.init.constant_(self.last.bias, -4)

    def forward(self, picture: torch.Tensor) -> torch.Tensor:
        levels = [self.first(picture - 0.5)]
        for down in self.down:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            features = up(levels.pop() + functional.interpolate(narrow(features), scale_factor=2))
        return self.last(features)


def train(network: UNet, pictures: torch.Tensor, moved: torch.Tensor, steps: int) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps, pct_start=0.1)
    mean_loss = 0.0
    for step in range(steps):
        chosen = torch.randint(len(pictures), (_BATCH,))
        batch, truth = (torch.rot90(part[chosen], step % 4, (2, 3)) for part in (pictures, moved))
        if step % 8 > 3:
            batch, truth = batch.flip(3), truth.flip(3)
        batch, truth = (part.contiguous(memory_format=torch.channels_last).float() for part in (batch, truth))
        with torch.autocast("cpu", torch.bfloat16):
            odds = network(batch / 255)
        weights = (truth >= 0) * (1 + truth / _STRONG)
        loss = functional.binary_cross_entropy_with_logits(odds.float(), (truth > 0).float(), weights)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.1)
        optimiser.step()
        schedule.step()
        mean_loss += loss.item() / 500
        if step % 500 == 499:
            print(f"step {step + 1}: loss {mean_loss:.5f}", flush=True)
            mean_loss = 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--examples", type=int, default=12000)
    parser.add_argument("--steps", type=int, default=5000)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    rng, photographs = np.random.default_rng(0), load_photographs(arguments.folder)
    examples = (example(rng, photographs) for _ in range(arguments.examples))
    pictures, moved = (torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True))
    network = UNet().to(memory_format=torch.channels_last)
    train(network, pictures, moved, arguments.steps)
    write_onnx(WEIGHTS / "marks.onnx", network, (torch.rand(1, 3, 32, 32),), ["picture"], ["odds"])


if __name__ == "__main__":
    main()

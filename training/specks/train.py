"""Train the speck network on one core, and write its two halves to restore/image/weights/.

    python -m training.specks.train FOLDER CHECKPOINT.pt

FOLDER has a subfolder of clean pictures for each kind. A run that was cut off goes on from its checkpoint.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from restore.image.specks.network import Kind
from training.specks.corpus import Corpus, Random, busy_spot, crop
from training.specks.examples import example
from training.specks.export import export, load_shipped
from training.specks.model import Decoder, Encoder

STEPS = 50_000
_BATCHES = ((48, 16), (64, 9), (48, 16), (64, 9), (80, 6))  # side and count; the larger ones teach the wide view
_DECAY = 0.75  # the share of the steps over which the learning rate falls to zero
_SAVE_EVERY = 250
_TUNING_PACE = 0.4  # of the learning rate, when the run starts from the shipped weights
_MINE_EVERY, _MINED, _MINED_SIDE = 1000, 300, 56


def loss_of(encoder: Encoder, decoder: Decoder, batch: list[Tensor]) -> Tensor:
    """The losses of the scene, the damage, the place and its kind."""
    picture, scene, error, kinds = batch
    picture = (picture / 255).contiguous(memory_format=torch.channels_last)
    logits, *features = encoder(picture)
    estimate, damage = decoder(picture, *features)
    shares = F.avg_pool2d(F.one_hot(kinds, len(Kind)).permute(0, 3, 1, 2).float(), 4)
    # The scene is never used on a clean picture, and other repairers take the simple kinds.
    needed = torch.tensor([0.1, 0.3, 0.6, 1, 1])[kinds.amax((1, 2))]
    log_error = ((255 * estimate - scene).square().mean((1, 2, 3)) + 6).log()  # mean PSNR, in effect
    missed = F.binary_cross_entropy_with_logits(damage, ((error - 6) / 12).clamp(0, 1), reduction="none").mean(
        (1, 2, 3)
    )
    return torch.stack(
        [
            0.6 * (needed * log_error).mean(),
            (0.6 * missed + 0.1 * (1 + missed / 0.01).log()).mean(),  # the logarithm gives a few specks their say
            0.7 * F.binary_cross_entropy_with_logits(logits[:, 1:].logsumexp(1) - logits[:, 0], 1 - shares[:, 0]),
            0.4 * -(shares[:, 1:] * logits[:, 1:].log_softmax(1)).sum(1).mean(),
        ]
    )


def _orthogonalised(gradient: Tensor) -> Tensor:
    """The Muon step (Jordan and others, 2024). In the same minutes it learns much more than Adam alone."""
    x = gradient.reshape(len(gradient), -1)
    x = x / (x.norm() + 1e-9)
    for _ in range(5):
        square = x @ x.T
        x = 3.4445 * x + (-4.775 * square + 2.0315 * square @ square) @ x
    return x.reshape(gradient.shape)


@torch.no_grad()
def mine(encoder: Encoder, corpus: Corpus, rng: Random) -> None:
    """Look at one place in each picture, and remember those that look most like specks."""
    spots = [busy_spot(p, _MINED_SIDE, rng.integers(1, 5), rng) for pictures in corpus.kinds.values() for p in pictures]
    patches = torch.from_numpy(np.stack([crop(spot, _MINED_SIDE, rng) for spot in spots])).permute(0, 3, 1, 2)
    logits = torch.cat([encoder(batch / 255)[0] for batch in patches.split(12)]).float()
    alarms = F.softplus(logits[:, 1:].logsumexp(1) - logits[:, 0]).mean((1, 2))
    corpus.false_alarms.extend(spots[k] for k in alarms.argsort(descending=True)[:_MINED])
    print(f"{(alarms > 1).sum()} of {len(spots)} clean places look noisy", flush=True)


def train(folder: Path, checkpoint: Path, steps: int, bfloat16: bool, tune: bool) -> nn.ModuleList:
    """The encoder and the decoder, as a running mean of their weights."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    corpus = Corpus(folder)
    halves = nn.ModuleList([Encoder(), Decoder()]).to(memory_format=torch.channels_last)
    if tune:
        load_shipped(*halves)
    mean = torch.optim.swa_utils.AveragedModel(halves, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.995))
    momenta = {p: torch.zeros_like(p) for p in halves.parameters() if p.ndim == 4 and len(p) > 9}
    adam = torch.optim.Adam([p for p in halves.parameters() if p not in momenta])
    stateful, done, losses = {"halves": halves, "mean": mean, "adam": adam}, 0, []
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        done = saved["step"]
        for name, part in stateful.items():
            part.load_state_dict(saved[name])
    for step in range(done + 1, steps + 1):
        rng, (side, count) = np.random.default_rng(step), _BATCHES[step % len(_BATCHES)]
        if step % _MINE_EVERY == 0 or not corpus.false_alarms:
            with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
                mine(halves[0], corpus, rng)
        examples = [example(corpus, side, rng) for _ in range(count)]
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            loss = loss_of(*halves, [torch.from_numpy(np.stack(part)) for part in zip(*examples, strict=True)])
        halves.zero_grad()
        loss.sum().backward()
        nn.utils.clip_grad_norm_(halves.parameters(), 1)
        pace = min(1, step / 100, (1 - step / steps) / _DECAY) * (_TUNING_PACE if tune else 1)
        adam.param_groups[0]["lr"] = 0.003 * pace
        adam.step()
        with torch.no_grad():
            for weights, momentum in momenta.items():
                momentum.lerp_(weights.grad, 0.05)
                direction = _orthogonalised(weights.grad.lerp(momentum, 0.95))
                weights.mul_(1 - 0.0002 * pace).sub_(direction, alpha=0.007 * pace)
        mean.update_parameters(halves)
        losses.append(loss.detach())
        if step % _SAVE_EVERY == 0:
            print(f"step {step}: losses {torch.stack(losses[-_SAVE_EVERY:]).mean(0).numpy().round(4)}", flush=True)
            state = {name: part.state_dict() for name, part in stateful.items()}
            torch.save(state | {"step": step}, partial := checkpoint.with_suffix(".partial"))
            partial.replace(checkpoint)
    return mean.module


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--bfloat16", action="store_true", help="a third faster on processors that have it")
    parser.add_argument("--tune", action="store_true", help="start from the shipped weights")
    export(*train(**vars(parser.parse_args())))

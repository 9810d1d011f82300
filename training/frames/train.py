"""Train the perceptron that tells a frame's faults from its scene.

python -m training.frames.train FOLDER_OF_CLEAN_PNG_FILES CATALOGUE_OF_TRACKS
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch import nn

from restore.image.network import WEIGHTS
from restore.image.sensor.channel import RING, Channel
from restore.image.sensor.noise_model import fit_noise
from restore.image.sensor.outliers import CLEAR, Residuals, Source
from training.frames.faults import load_tracks, random_spikes, random_tracks
from training.frames.scenes import SIDE, log_uniform, random_scene
from training.marks.examples import load_photographs

_DAMAGED = 2.5  # deviations by which a fault must have moved a sample
_MOST_OF_A_SOURCE = 220  # samples from one frame
_WIDTHS = (80, 96)  # the widest for which BLAS starts no threads
_BATCH = 1024


def exposure(
    rng: np.random.Generator, photographs: list[Image.Image], tracks: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, int]:
    """A frame, the `Source` of each sample or -1 where nothing but noise is near, and the mosaic's period."""
    light, source, period, well = random_scene(rng, photographs)
    well *= 1 + rng.choice([0, 0.005, 0.04]) * rng.standard_normal(light.shape)
    read_noise = rng.choice([0.3, rng.uniform(2, 12)])
    deviation, sky = np.sqrt(light + read_noise**2), np.sqrt(np.median(light) + read_noise**2)
    sound = rng.poisson(light) * (1 + rng.choice([0, 0.01]) * rng.standard_normal(light.shape))
    track = sky * random_tracks(rng, tracks) * (rng.random() < (0.7 if period == 1 else 0.15))
    spike = sky * random_spikes(rng, 3000) * (rng.random() < 0.6)
    dead = (random_spikes(rng, 0) > 0) * rng.choice([0, 0, 0, 1, rng.uniform(0.3, 1)])
    leak = rng.choice([0, 0, 0, rng.uniform(0, 0.03)])
    charge = sound * (1 - dead) + rng.poisson(track.clip(0)) + spike + leak * ndimage.laplace(spike)
    charge = np.minimum(charge, well) + rng.normal(0, read_noise, light.shape)
    gain, bias = log_uniform(rng, 0.2, max(sky, 1)), rng.choice([0, 20 * read_noise])
    frame = np.rint((np.minimum(charge, well * rng.choice([1, 2])) + bias) / gain) * ((dead < 1) | (rng.random() < 0.3))
    standing_out = abs(light - ndimage.uniform_filter(light, 5)) > deviation
    sources = np.where(standing_out, source, np.where(ndimage.maximum_filter(track + spike > deviation, 3), 0, -1))
    room = np.maximum(well - light, 0)
    for moved, fault in ((np.minimum(track, room), Source.TRACK), (np.minimum(spike, room), Source.SPIKE)):
        sources[moved > _DAMAGED * deviation] = fault
    sources[dead * light > _DAMAGED * deviation] = Source.SPIKE
    return frame.astype(np.float32), sources, period


def examples(rng: np.random.Generator, frame: np.ndarray, sources: np.ndarray, period: int) -> tuple[np.ndarray, ...]:
    """The inputs and sources of the samples that the search would rate, and whether each is a clear peak."""
    noise = fit_noise(*Channel(frame).sample(SIDE**2 // 4, period * RING))
    residuals, sources = Residuals.of(frame, noise, period, float(frame.max())), sources.ravel()
    sites, signs = residuals.candidates()
    seen = np.isin(np.arange(frame.size), sites)
    grown = np.concatenate([np.flatnonzero(sources == Source.TRACK), sites[signs > 0][::12]])
    rims = residuals.beside(grown, seen)
    sites, signs = np.concatenate([sites, rims]), np.concatenate([signs, np.ones(len(rims), np.int8)])
    own = np.where(seen[sites], sources[sites], sources[sites].clip(0))
    own[(own == Source.TRACK) & (signs < 0)] = Source.SMOOTH
    counts = np.bincount(own + 1)[own + 1]
    kept = (own >= 0) & (rng.random(len(own)) * counts < _MOST_OF_A_SOURCE * np.where(own == 0, 2, 1))
    sites, signs = sites[kept], signs[kept]
    heights, deviations = residuals.heights(sites, signs)
    is_clear = residuals.shapes(sites, signs, deviations)[0] & (heights > CLEAR)
    return residuals.inputs(sites, signs, deviations).T.astype(np.float16), own[kept], is_clear * signs


def train(inputs: torch.Tensor, sources: torch.Tensor, weights: torch.Tensor, steps: int) -> nn.Sequential:
    first, second = _WIDTHS
    layers = nn.Linear(inputs.shape[1], first), nn.Linear(first, second), nn.Linear(second, len(Source))
    network = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps, pct_start=0.05)
    for step in range(steps):
        batch = torch.randint(len(inputs), (_BATCH,))
        losses = nn.functional.cross_entropy(network(inputs[batch].float()), sources[batch], reduction="none")
        loss = (losses * weights[batch]).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        if step % 5000 == 0 or step == steps - 1:
            print(f"step {step}: loss {loss.item():.3f}", flush=True)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("catalogue", type=Path)
    parser.add_argument("--frames", type=int, default=4000)
    parser.add_argument("--steps", type=int, default=24000)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, photographs = np.random.default_rng(0), load_photographs(arguments.folder)
    tracks = load_tracks(arguments.catalogue)[::2]  # the benchmark plants the others
    parts = (examples(rng, *exposure(rng, photographs, tracks)) for _ in range(arguments.frames))
    inputs, sources, clear = map(np.concatenate, zip(*parts, strict=True))
    counts = np.array([np.bincount(sources[clear == sign], minlength=len(Source)) + 1 for sign in (1, -1)])
    print(f"{len(sources)} samples; clear bright and dark peaks of each source:\n{counts}")
    weights = 1 + 2 * abs(clear).astype(np.float32)  # the peaks decide about whole marks
    network = train(*map(torch.from_numpy, (inputs, sources, weights)), arguments.steps)
    arrays = {"mixtures": counts / counts.sum(1, keepdims=True)}
    for k, layer in enumerate(network[::2]):
        arrays |= {f"weights{k}": layer.weight.detach().half().numpy(), f"biases{k}": layer.bias.detach().numpy()}
    np.savez_compressed(WEIGHTS / "outliers.npz", **arrays)


if __name__ == "__main__":
    main()

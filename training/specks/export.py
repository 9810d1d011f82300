"""Write the two halves of the network as ONNX files, with their weights in half precision."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from restore.image.specks.network import weights_path
from training.specks.model import Decoder, Encoder

_FEATURES = ["fine", "middle", "coarse"]


def export(encoder: Encoder, decoder: Decoder) -> None:
    picture = torch.rand(1, 3, 32, 32)
    features = encoder(picture)[1:]
    write_onnx(weights_path("encoder"), encoder, (picture,), ["picture"], ["answers", *_FEATURES])
    write_onnx(weights_path("decoder"), decoder, (picture, *features), ["picture", *_FEATURES], ["scene", "damage"])


def load_shipped(encoder: Encoder, decoder: Decoder) -> None:
    for name, half in (("encoder", encoder), ("decoder", decoder)):
        stored = onnx.load(weights_path(name)).graph.initializer
        half.load_state_dict({w.name.removesuffix(".half"): torch.tensor(numpy_helper.to_array(w)) for w in stored})


def write_onnx(path: Path, module: torch.nn.Module, sample: tuple, inputs: list[str], outputs: list[str]) -> None:
    """Inputs and outputs are (n, C, h, w), of any count and size."""
    axes = {key: {0: "count", 2: f"{key}_height", 3: f"{key}_width"} for key in inputs + outputs}
    with warnings.catch_warnings(action="ignore"):  # the newer exporter needs a further package
        options = {"input_names": inputs, "output_names": outputs, "dynamic_axes": axes, "opset_version": 17}
        torch.onnx.export(module.eval(), sample, file := io.BytesIO(), dynamo=False, **options)
    model = onnx.load_from_string(file.getvalue())
    for weights in model.graph.initializer:  # onnxruntime widens them again when it loads the file
        widen = helper.make_node("Cast", [f"{weights.name}.half"], [weights.name], to=onnx.TensorProto.FLOAT)
        model.graph.node.insert(0, widen)
        weights.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(weights).astype(np.float16), widen.input[0]))
    onnx.checker.check_model(model)
    onnx.save(model, path)

"""The layer and the hybrid models in ONNX, with real and imaginary parts on a last axis."""

import numpy as np
import onnxruntime
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

ARC = np.linspace(0, 5, 14)


def hybrid(kind, rig, blocks):
    layer = tp.LowRankInverse(3.0, rig, image_size=12)
    corrector = kind(layer.basis, channels=8, blocks=blocks)
    for weight in corrector.parameters():
        weight.data += 0.1 * torch.randn_like(weight)
    return tp.HybridInverse(layer, corrector)


MODELS = {
    "layer alone": lambda: tp.HybridInverse(tp.LowRankInverse(3.0, 16, image_size=12)),
    "corrector on a ring": lambda: hybrid(tp.Corrector, tp.Acquisition(16, ARC, 3.0, 3.0), 1),
    "radon corrector": lambda: hybrid(tp.RadonCorrector, 16, 3),
}


class InParts(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, parts):
        return torch.view_as_real(self.model(torch.view_as_complex(parts)).image)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow_except("layer alone")
def test_onnxruntime_agrees_at_another_batch_size(rel, name):
    model = MODELS[name]()
    layer, wrapped = model.inverse, InParts(model).eval()
    scans = [
        cylinder_far_field([Disc(0.4, q, (0.3, 0.1))], layer.wavenumber, layer.acquisition)
        for q in (0.1, 0.3, 0.5)
    ]
    parts = torch.view_as_real(torch.stack(scans).to(torch.complex64))
    torch.onnx.export(wrapped, (parts[:2],), "model.onnx", dynamic_shapes=[{0: "batch"}])
    (image,) = onnxruntime.InferenceSession("model.onnx").run(None, {"parts": parts.numpy()})
    assert rel(image, wrapped(parts)) < 1e-4

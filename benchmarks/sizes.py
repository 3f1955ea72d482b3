"""Error and time against kR: the fixed layer, Rytov, the general model and `--auto`.

Each kR has six shapes of the range benchmark, with phases of 1, 3 and 5, but at most kR / 4, and
5% additive noise. It also shows how the model's memory grows with the batch.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from scenes import SHAPES, at_phase, shape
from timing import best, once, options
from torch.profiler import profile

import torchprolate as tp
from torchprolate.inverse.rytov import RytovTransform
from torchprolate.metrics import relative_error
from torchprolate.plotting import panels, save_figure
from torchprolate.scattering import add_noise
from torchprolate.scattering.analysis import analysis_for

SIZES, PHASES = (4, 8, 16, 24, 32, 45, 75), (1, 3, 5)
MOST_PHASE_PER_KR = 0.25  # in a small disk, a larger phase would need a contrast far above 1


@torch.no_grad()
def measure(kr: float, count: int, seed: int) -> dict[str, tuple[float, float]]:
    """Return each method's mean coefficient error, and its seconds for one scan."""
    model = tp.HybridInverse.from_pretrained("general", None, 96, wavenumber=kr)
    layer, scenes = model.inverse, []
    for number, name in enumerate(SHAPES[:count]):
        phase = min(PHASES[number % len(PHASES)], MOST_PHASE_PER_KR * kr)
        scenes.append(at_phase(shape(name, np.random.default_rng([seed, number])), kr, phase))
    solver = tp.Scattering(kr, layer.acquisition, resolution=1.5)
    data = add_noise(torch.stack(list(map(solver, scenes))), 0.05, "additive", seed=seed)
    truth = torch.stack(list(map(analysis_for(layer), scenes)))
    rytov = RytovTransform(kr, layer.acquisition)
    direct: dict[str, Any] = {
        "fixed layer": layer,
        "Rytov": lambda scans: layer(rytov(scans)),
        "general": model,
    }
    found = {
        name: (method(data).coefficients, best(partial(method, data), rounds=2)[0])
        for name, method in direct.items()
    }
    results, scans = list[tp.Result](), tp.Measurement(data, kr, layer.acquisition)
    seconds = once(lambda: results.append(tp.reconstruct(scans, auto=True, radius=1.0)))
    found["--auto"] = results[0].coefficients, seconds
    return {
        name: (float(relative_error(coefficients, truth).mean()), seconds / len(scenes))
        for name, (coefficients, seconds) in found.items()
    }


@torch.no_grad()
def working_memory(kr: float, batch: int) -> float:
    """Return the most megabytes that the corrector holds at once, its result included."""
    model = tp.HybridInverse.from_pretrained("general", wavenumber=kr)
    coefficients = torch.zeros(batch, len(model.inverse.basis), dtype=torch.complex64)
    assert model.corrector is not None
    with profile(profile_memory=True) as recorded:
        model.corrector(coefficients)
    events = sorted(recorded.events() or [], key=lambda event: event.time_range.start)
    return float(np.cumsum([event.self_cpu_memory_usage for event in events]).max()) / 1e6


def main() -> None:
    chosen = options(__doc__, count=6, seed=12)
    warnings.simplefilter("ignore", tp.ProlateWarning)
    rows = [measure(kr, chosen.count, chosen.seed) for kr in SIZES]
    figure, axes = panels(1, 2, "Phases of 1 to 5, and 5% additive noise")
    figure.set_size_inches(9, 3.8)
    for name in rows[0]:
        errors, seconds = zip(*(row[name] for row in rows), strict=True)
        cells = (
            f"{error:.3f} in {time:.2g} s" for error, time in zip(errors, seconds, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |")
        for panel, values in zip(axes[0], (errors, seconds), strict=True):
            panel.loglog(SIZES, values, "o-", label=name)
    for panel, title in zip(axes[0], ("coefficient error", "seconds for a scan"), strict=True):
        panel.set(xlabel="kR", title=title)
        panel.set_xticks(SIZES, map(str, SIZES))
        panel.set_xticks([], minor=True)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    save_figure(figure, "sizes.png")
    for batch in (1, 16, 64):
        print(f"kR = 45, batch {batch}: {working_memory(45, batch):.1f} MB")


if __name__ == "__main__":
    main()

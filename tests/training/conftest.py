import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml


@pytest.fixture(autouse=True)
def _pictures_only_where_they_are_checked(request, monkeypatch):
    """Drawing them takes longer than the few steps that most tests train."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(
            "torchprolate.training.callbacks.save_figure", lambda _, path: path.touch()
        )


@pytest.fixture
def config(_seeded_and_in_a_scratch_folder):
    """Write a config that trains for a few steps, with changes to its sections."""

    def write(**changes):
        settings = {
            "data": {
                "wavenumber": 4.0,
                "rigs": [{"observation": 20, "incidence": 20}],
                "scenes": 64,
                "validation_scenes": 8,
                "resolution": 0.5,
                "cache": "cache",
                "batch_size": 16,
                "steps_per_epoch": 20,
            },
            "model": {"architecture": {"channels": 16, "blocks": 1}, "learning_rate": 0.01},
            "trainer": {
                "max_steps": 40,
                "accelerator": "cpu",
                "devices": 1,
                "enable_progress_bar": False,
            },
        }
        merged = {
            section: values | changes.get(section, {}) for section, values in settings.items()
        }
        Path("tiny.yaml").write_text(yaml.safe_dump(merged | {"output": "run"}))
        return "tiny.yaml"

    return write


@pytest.fixture
def sigterm_at(monkeypatch):
    """Within its block, this process gets SIGTERM as a module begins a batch of that step."""

    @contextmanager
    def sending(module, step):
        def hook(self, *_):
            if self.global_step == step and not sent:
                sent.append(signal.raise_signal(signal.SIGTERM))

        sent = []
        with monkeypatch.context() as patch:
            patch.setattr(module, "on_train_batch_start", hook)
            yield

    return sending

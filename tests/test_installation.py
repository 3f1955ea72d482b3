"""The package works outside the checkout, however it was installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent
PROGRAM = """
import sys
from pathlib import Path
import torchprolate as tp
from torchprolate.cli import main

assert Path(tp.__file__).parent.parent == Path(sys.argv[1])
assert Path(tp.__file__).with_name("py.typed").exists()
assert main(["demo"]) == 0
assert tp.HybridInverse.from_pretrained("fresnel-4ghz").inverse.radius == 0.08
short = "--data.scenes 4 --data.validation_scenes 2 --trainer.max_steps 2"
assert main(["train", "--config", "configs/quick.yaml", *short.split()]) == 0
assert tp.HybridInverse.from_pretrained("runs/quick").corrector.exit_shared.any()
"""


def run(*words, **keywords):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **keywords)
    assert result.returncode == 0, result.stderr
    return result.stdout


def content(package):
    files = (path for path in package.rglob("*") if path.is_file())
    return {path.relative_to(package): path.read_bytes() for path in files}


@pytest.mark.slow
def test_a_wheel_an_sdist_and_a_git_url_install_the_same_working_package(tmp_path):
    source = tmp_path / "source"
    for name in run(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).splitlines():
        if (ROOT / name).exists():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
        run("git", *words, cwd=source)
    run(sys.executable, "-m", "build", "-w", "-s", "--no-isolation", "--outdir", "dist", source)
    requirements = [*Path("dist").iterdir(), f"git+{source.as_uri()}"]
    sites = [tmp_path / f"site-{number}" for number in range(3)]
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"
    for site, requirement in zip(sites, requirements, strict=True):
        run(sys.executable, "-m", "pip", "install", *offline, "--target", site, requirement)
        assert list(site.glob("*/torchprolate*")), "the command was not installed"
        assert content(site / "torchprolate") == content(sites[0] / "torchprolate")
    shutil.rmtree(source)
    run(sys.executable, "-c", PROGRAM, site, env=os.environ | {"PYTHONPATH": str(site)})
    assert Path("demo.png").exists()


def test_the_wheel_holds_every_shipped_model_and_config():
    files = {file.distribution_path for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    shipped = [*ROOT.glob("checkpoints/*/*.safetensors"), *ROOT.glob("configs/*.yaml")]
    assert len(shipped) > 10
    assert {str("torchprolate" / path.relative_to(ROOT)) for path in shipped} <= files

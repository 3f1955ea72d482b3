"""`torchprolate train`, on LightningCLI."""

import logging
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import torch
import yaml
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from .._files import atomic_path, free_name, naming_a_full_disk, shipped
from .._progress import is_watched
from ..findings import spelling
from ..io.guard import check_output, files_behind, is_among
from .callbacks import CHECKPOINT_NAME, RunFolder
from .data import ScatteringData
from .module import CorrectorTraining
from .prior import PriorData, PriorTraining
from .settings import as_setting
from .sharpener import SharpenerData, SharpenerTraining
from .unrolled import UnrolledTraining
from .unrolled_data import UnrolledData

CONFIG_VERSION = 1
_USUAL_STEPS = 1000  # if none of max_steps, max_epochs and max_time is given
# Settings with a default, for which Lightning gives null a meaning of its own.
_MAY_BE_BLANK = {
    f"trainer.{name}"
    for name in (
        "gradient_clip_val",
        "log_every_n_steps",
        "num_sanity_val_steps",
        "enable_model_summary",
        "enable_progress_bar",
        "check_val_every_n_epoch",
    )
} | {"seed_everything"}
_NETWORKS: dict[str, tuple[Any, Any]] = {
    "corrector": (CorrectorTraining, ScatteringData),
    "unrolled": (UnrolledTraining, UnrolledData),
    "sharpener": (SharpenerTraining, SharpenerData),
    "prior": (PriorTraining, PriorData),
}


class _Parser(LightningArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ValueError(f"bad training settings: {message}") from ex


class _Command(LightningCLI):
    def init_parser(self, **kwargs: Any) -> LightningArgumentParser:
        parser = _Parser(prog="torchprolate train", description="Train a hybrid model or a prior.")
        parser.add_argument(
            "-c", "--config", action="config", help="a YAML file, or a shipped one's name"
        )
        return parser

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--output", type=str, default="runs/model", help="the run's folder")
        parser.add_argument(
            "--format_version", type=int, default=CONFIG_VERSION, help="of the config"
        )
        parser.add_argument(
            "--network", choices=list(_NETWORKS), default="corrector", help="what to train"
        )
        parser.add_argument(
            "--auto_precision",
            type=bool,
            default=True,
            help="use bfloat16 where the hardware has it, unless trainer.precision is given",
        )

    def before_instantiate_classes(self) -> None:
        for name, default in self.parser.get_defaults().items():
            is_needed = default is not None and name not in _MAY_BE_BLANK
            if is_needed and self.config.get(name, default) is None:
                raise ValueError(f"{name} is blank. Give it a value, or leave its line out.")
        if self.config["format_version"] > CONFIG_VERSION:
            raise ValueError("the config has a newer format_version. Upgrade torchprolate.")
        self.folder = Path(self.config["output"])

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        settings = self.config_init["trainer"]
        self.trainer_defaults["callbacks"] = [RunFolder(self.folder)]
        if settings["max_time"] is not None:
            kwargs["max_time"] = _duration(settings["max_time"])
        if settings["max_epochs"] in (None, -1):
            kwargs["max_epochs"] = -1
            if settings["max_steps"] <= 0 and settings["max_time"] is None:
                kwargs["max_steps"] = _USUAL_STEPS
        if settings["logger"] in (None, True):
            kwargs["logger"] = CSVLogger(self.folder, name="logs")
        if settings["precision"] is None and self.config["auto_precision"]:
            kwargs["precision"] = (
                "bf16-mixed" if _has_bfloat16(settings["accelerator"]) else "32-true"
            )
        return super().instantiate_trainer(**kwargs)


def _duration(given: Any) -> Any:
    """Read a time that may leave out the days, which Lightning demands."""
    if not isinstance(given, str):
        return given
    if not re.fullmatch(r"\d+(:\d+){2,3}", given) or not given.strip("0:"):
        raise ValueError(
            f"trainer.max_time is {given!r}, but it must be HH:MM:SS or DD:HH:MM:SS, and above "
            "zero. Ten minutes are 00:10:00."
        )
    numbers = map(int, reversed(given.split(":")))
    return dict(zip(("seconds", "minutes", "hours", "days"), numbers, strict=False))


def _has_bfloat16(accelerator: Any) -> bool:
    if accelerator != "cpu" and torch.cuda.is_available():
        return torch.cuda.is_bf16_supported(including_emulation=False)
    on_cpu = accelerator == "cpu" or not torch.backends.mps.is_available()
    return on_cpu and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def _with_shipped_configs(arguments: list[str]) -> list[str]:
    """Let `quick` or `configs/quick.yaml` mean the shipped config, if no file has that name."""
    words = [
        part
        for word in arguments
        for part in (word.split("=", 1) if word.startswith("--config=") else [word])
    ]
    for place in range(1, len(words)):
        given = Path(words[place])
        if words[place - 1] in ("-c", "--config") and not given.is_file():
            configs = {path.stem: path for path in shipped("configs").glob("*.yaml")}
            if given.stem not in configs or str(given.parent) not in (".", "configs"):
                raise FileNotFoundError(
                    f"there is no config {given}. Give a file, or one of "
                    f"{', '.join(sorted(configs))}."
                )
            words[place] = str(configs[given.stem])
    return words


def train(arguments: list[str]) -> None:
    """Train, going on from the output folder's checkpoint if it has one."""
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in (
        "LightningCLI's args parameter",
        ".*does not have many workers",
        ".*LeafSpec",
        ".*ended before the epoch ended",
        ".*ended mid-epoch",
    ):
        warnings.filterwarnings("ignore", advice)
    arguments = _with_shipped_configs(arguments)
    try:
        with spelling(as_setting), naming_a_full_disk("the run's folder"):
            _fit(_command(arguments), _configs(arguments))
    except SIGTERMException:
        raise InterruptedError(
            "training was stopped by SIGTERM before its end. Run the same command again to resume."
        ) from None
    except MisconfigurationException as error:
        remedy = (
            "Check the config's trainer section; a CPU run has accelerator: cpu and devices: 1."
        )
        raise ValueError(f"bad training settings: {error} {remedy}") from error


def _network(arguments: list[str]) -> str:
    """Return what the configs and flags ask to train, which decides how the rest is parsed."""
    network = "corrector"
    for before, word in pairwise(["", *arguments]):
        if before in ("-c", "--config"):
            try:
                config = yaml.safe_load(Path(word).read_text(encoding="utf-8"))
            except UnicodeError:
                raise ValueError(
                    f"the config {word} is not UTF-8 text. Save it as UTF-8."
                ) from None
            except yaml.YAMLError as error:
                raise ValueError(f"the config {word} is not valid YAML: {error}") from None
            if not isinstance(config, dict | None):
                raise ValueError(f"the config {word} must be a mapping, such as `output: runs/a`.")
            network = (config or {}).get("network", network)
        elif before == "--network" or word.startswith("--network="):
            network = word.removeprefix("--network=")
    if not isinstance(network, str) or network not in _NETWORKS:
        raise ValueError(f"network is {network!r}, but it must be {' or '.join(_NETWORKS)}.")
    return network


def _command(arguments: list[str]) -> _Command:
    return _Command(
        *_NETWORKS[_network(arguments)],
        args=arguments,
        run=False,
        seed_everything_default=0,
        save_config_callback=None,
        auto_configure_optimizers=False,
        trainer_defaults={
            "gradient_clip_val": 1.0,
            "log_every_n_steps": 10,
            "num_sanity_val_steps": 0,
            "enable_model_summary": False,
            "enable_progress_bar": is_watched(),
            "use_distributed_sampler": False,
        },
    )


def _configs(arguments: list[str]) -> list[str]:
    return [word for before, word in pairwise(arguments) if before in ("-c", "--config")]


def _check_inputs_stay(command: _Command, configs: list[str]) -> None:
    """Refuse a run that would replace a file which it reads."""
    names = "data.pairs", "data.measurement", "data.images", "model.pretrained"
    load_options = command.config.get("data.load_options") or {}
    inputs = files_behind([*map(command.config.get, names), *load_options.values(), *configs])
    for path in (command.folder / CHECKPOINT_NAME, *command.folder.glob("*.safetensors")):
        check_output(path, inputs, None)


def _write_settings(command: _Command, configs: list[str]) -> None:
    """Write the complete config, under another name if the usual one is the run's own input."""
    path, text = command.folder / "settings.yaml", command.parser.dump(command.config)
    if is_among(path, configs):
        if path.read_text(encoding="utf-8") == text:
            return
        path = free_name(path)
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _fit(command: _Command, configs: list[str]) -> None:
    folder, checkpoint = command.folder, command.folder / CHECKPOINT_NAME
    resume = checkpoint.exists()
    if resume:
        try:
            step = torch.load(checkpoint, map_location="cpu", weights_only=True)["global_step"]
        except Exception as error:  # damaged bytes raise many types
            raise ValueError(
                f"{checkpoint} is damaged or foreign. Delete it to start again."
            ) from error
        print(f"resuming {checkpoint} from step {step}")
    elif any(folder.glob("*.safetensors")):
        raise ValueError(
            f"{folder} already holds a model, which is never overwritten. Give another --output."
        )
    folder.mkdir(parents=True, exist_ok=True)
    _check_inputs_stay(command, configs)
    command.trainer.fit(
        command.model, datamodule=command.datamodule, ckpt_path=checkpoint if resume else None
    )
    if command.trainer.is_global_zero:
        _write_settings(command, configs)

"""Train or tune a hybrid model, or a prior, from a config."""

_HELP = """usage: torchprolate train --config NAME_OR_FILE [--output FOLDER] [--SETTING VALUE ...]

Train or tune a hybrid model, or a prior. A config is a YAML file of settings, and each
setting is also a flag. To resume an interrupted run, give the same command again.

examples:
  Tune the shipped model for your rig and your kind of object, in ten minutes:
    torchprolate train --config tune --data.measurement scan.npz --data.radius 1 \\
        --data.images images.npy --trainer.max_time 00:10:00 --output runs/tuned
  Tune it on scans whose contrasts you know:
    torchprolate train --config tune --data.pairs set.h5 --output runs/tuned
  Train a small corrector from scratch, to see that training works:
    torchprolate train --config quick
  Train a prior for --prior:
    torchprolate train --config prior --data.images images.h5 --output runs/prior

shipped configs for your own work:
  tune                      the unrolled model, for your rig and your images
  quick                     a corrector for discs at kR = 16, in about five minutes
  prior                     a denoiser of your images

shipped configs that rebuild the shipped models:
  unrolled, unrolled-2, unrolled-3, unrolled-4, unrolled-5, unrolled-6, unrolled-7,
  general-first, general, general-k16, strong-k9, fresnel-4ghz, general-prior,
  sharpener-first, sharpener

the settings that most runs need:
  -c, --config NAME_OR_FILE a shipped config or a YAML file; a second one overrides the first
  --output FOLDER           for the weights, the checkpoint, the logs and the pictures
  --data.measurement FILE   one scan, which gives the sensors and the wavenumbers
  --data.radius R           of the imaging disk, in that file's unit of length
  --data.images FILE        contrasts (images, y, x) that each span the disk
  --data.pairs FILE         in place of those three: scans with their contrasts
  --data.noise LEVEL        the largest, relative to the data
  --data.batch_size N       scenes in a step, on each device
  --model.learning_rate R   the highest of the schedule
  --trainer.max_time H:M:S  the length of the whole schedule; or --trainer.max_steps N
  --trainer.accelerator A   such as cpu or gpu
  --trainer.devices N       how many of those

more:
  --help-all                every setting; give --config too, as its network decides them
  --print_config            the complete config, as YAML to edit
"""


def run(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):  # before Lightning is imported, which takes seconds
        print(_HELP, end="")
        raise SystemExit(0)
    from ..training.command import train

    train(["--help" if word == "--help-all" else word for word in arguments])

"""Train a hybrid model from a config."""


def run(arguments: list[str]) -> None:
    from ..training.command import train

    train(arguments)

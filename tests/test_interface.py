"""Released names keep working. Add to interface.txt; never change or remove a line of it."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import torchprolate
import torchprolate.scattering
import torchprolate.training
from torchprolate.cli import _parser

PACKAGE = Path(torchprolate.__file__).parent
LAYERS = [
    *("_checks", "_files", "_tables", "errors", "pixels", "prolate", "acquisition", "harmonics"),
    *("inverse", "scattering", "hybrid", "refinement", "io", "plotting", "training", "paper"),
    *("__init__", "cli", "__main__"),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(plain))


def interface():
    for module in (torchprolate, torchprolate.scattering, torchprolate.training):
        for name in module.__all__:
            value = getattr(module, name)
            warning = inspect.isclass(value) and issubclass(value, Warning)
            yield f"{module.__name__}.{name}{'' if warning else signature(value)}"
            for method in vars(value) if inspect.isclass(value) else ():
                if not method.startswith("_") and callable(getattr(value, method)):
                    yield f"{module.__name__}.{name}.{method}{signature(getattr(value, method))}"
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            yield f"torchprolate {name} {(action.option_strings or [action.dest])[-1]}"


def test_public_names_and_signatures():
    assert sorted(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()


def test_importing_loads_neither_lightning_nor_matplotlib():
    program = (
        "import sys, torchprolate, torchprolate.cli\n"
        "torchprolate.HybridInverse.from_pretrained('general-k16')\n"
        "print([name for name in sys.modules if 'lightning' in name or 'matplotlib' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_each_package_imports_only_from_those_before_it():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (
                    (node.module or node.names[0].name)
                    .split(".")[0]
                    .replace("__version__", "__init__")
                )
                assert LAYERS.index(target) < LAYERS.index(parts[0]), f"{path} imports {target}"
            elif isinstance(node, ast.Import | ast.ImportFrom):
                library = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                assert library != "lightning" or parts[0] == "training", path
                assert library != "torch" or parts[0] != "prolate", path

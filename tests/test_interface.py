"""Released names keep working. Add to interface.txt; never change or remove a line of it."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import torchprolate
import torchprolate.scattering
import torchprolate.training
from torchprolate.cli import _parser
from torchprolate.io.conventions import Conventions
from torchprolate.run.settings import Settings

PACKAGE = Path(torchprolate.__file__).parent
LAYERS = [
    *(
        "findings",
        "_arguments",
        "_files",
        "_memory",
        "_precision",
        "_progress",
        "_tables",
        "_weights",
        "units",
        "metrics",
        "significance",
        "pixels",
        "prolate",
    ),
    *("acquisition", "harmonics", "equations", "inverse", "scattering", "hybrid", "sharpening"),
    *(
        "fitting",
        "unrolled",
        "volumes",
        "measurement",
        "verdict",
        "search",
        "options",
        "io",
        "plotting",
    ),
    *(
        "run",
        "evaluation",
        "devices",
        "_deepinv",
        "adapters",
        "training",
        "paper",
        "_moved",
        "__init__",
        "cli",
        "__main__",
    ),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(plain))


def interface():
    for module in (
        torchprolate,
        torchprolate.scattering,
        torchprolate.training,
        torchprolate.adapters,
    ):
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
    now, recorded = set(interface()), Path(__file__).with_name("interface.txt").read_text()
    assert now <= set(recorded.splitlines())
    for line in set(recorded.splitlines()) - now:
        # An earlier signature holds if the present one only adds optional keywords at its end.
        longer = [one for one in now if one.startswith(f"{line[:-1]}, ")]
        assert longer, line
        assert all("=" in added for added in longer[0][len(line) + 1 :].split(", ")), line


def test_the_flags_of_reconstruct_are_its_keywords_with_the_same_defaults():
    parsed = vars(_parser().parse_args(["reconstruct", "file"]))
    flags = {key: value for key, value in parsed.items() if key not in ("command", "run", "file")}
    assert flags == vars(Settings()) | vars(Conventions())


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


def foreign_private_names(source):
    """Return the underscored names that a module takes from elsewhere."""
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    for node in nodes:
        if isinstance(getattr(node, "ctx", None), ast.Store):
            own.add(getattr(node, "attr", None) or getattr(node, "id", None))
    used = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module:
            used |= {alias.name for alias in node.names} - set(LAYERS)
        elif isinstance(node, ast.Attribute) and node.attr not in own:
            owner = ast.unparse(node.value)
            # A class may use what it inherits, and torch's own names are not this test's matter.
            if owner not in ("self", "super()") and not owner.startswith("torch"):
                used.add(node.attr)
    return {name for name in used - {"_asdict", "_replace"} if re.fullmatch(r"_[^_].*", name)}


def test_no_module_uses_an_underscored_name_of_another():
    assert foreign_private_names("from .a import _b\nlayer._c(self._d)") == {"_b", "_c"}
    for folder in (PACKAGE, PACKAGE.parent / "train", PACKAGE.parent / "benchmarks"):
        for path in folder.rglob("*.py"):
            assert not foreign_private_names(path.read_text(encoding="utf-8")), path

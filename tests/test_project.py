"""The layout, the manual, the examples and the packages."""

import ast
import graphlib
import math
import os
import re
import runpy
import shutil
import subprocess
import sys
import tarfile
import zipfile

import jax
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import ROOT

LAYERS = [
    *(
        "base",
        "compilation",
        "kernels",
        "variables",
        "core",
        "pareto",
        "operators",
        "models",
        "indicators",
        "problems",
        "algorithms",
    ),
    *(
        "record",
        "run",
        "storage",
        "compiled",
        "workers",
        "blackbox",
        "api",
        "analysis",
        "plot",
        "report",
        "integrations",
    ),
    "__main__",
]
USERS_ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_"))}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports():
    """The modules that each of ours imports, anywhere in its text."""
    paths = (ROOT / "jaxmoea").rglob("*.py")
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}

    def of_file(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                source = getattr(node, "module", alias.name)
                yield next((name for name in (f"{source}.{alias.name}", source) if name in files), None)

    return {module: set(filter(None, of_file(path))) for module, path in files.items()}


IMPORTS = imports()


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def in_groups(paths):
    return [pytest.param(p, id=p.name, marks=[pytest.mark.slow, pytest.mark.xdist_group(p.name)]) for p in paths]


def test_imports_point_up_the_layers():
    layers = {module: module.split(".")[1] for module in IMPORTS if module != "jaxmoea" and module != "jaxmoea.stop"}
    assert set(layers.values()) == set(LAYERS)
    for module, layer in layers.items():
        assert all(LAYERS.index(layers[other]) <= LAYERS.index(layer) for other in IMPORTS[module]), module


def test_no_import_goes_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_workers_know_nothing_of_optimisation_and_rows_nothing_of_jax():
    used = {
        other.split(".")[1] for module in IMPORTS if module.startswith("jaxmoea.workers") for other in IMPORTS[module]
    }
    assert used == {"base", "compilation", "workers"}
    assert not IMPORTS["jaxmoea.core.rows"] and "import jax" not in (ROOT / "jaxmoea/core/rows.py").read_text("utf-8")


def test_the_record_needs_no_jax():
    needed = {module for module in IMPORTS if module.startswith("jaxmoea.record")}
    while more := set().union(*map(IMPORTS.get, needed)) - needed:
        needed |= more
    sources = [(ROOT / module.replace(".", "/")).with_suffix(".py") for module in needed - {"jaxmoea.record"}]
    assert len(sources) > 5 and not any(re.search(r"(import|from) jax\b", path.read_text("utf-8")) for path in sources)


def test_a_results_private_members_stay_in_its_own_files():
    private = {name for name in (*dir(jm.Result), *dir(jm.Evaluations)) if re.match("_[a-z]", name)} | {"_names"}
    users = {
        path.name
        for path in (ROOT / "jaxmoea").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) not in ("self", "study", "optimizer")
    }
    assert users == {"result.py", "evaluations.py", "initial.py"}  # The last has those of `Evaluated`.


def test_only_kernels_know_the_machine():
    users = {path.parent.name for path in (ROOT / "jaxmoea").rglob("*.py") if "by_platform" in path.read_text("utf-8")}
    assert users == {"kernels", "pareto"}


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.parametrize("page", in_groups(page for page in PAGES[1:] if python_blocks(page)))
def test_every_code_block_of_the_manual_runs(page, as_a_user):
    """A page's blocks run in order. One that starts a new program, by changing a JAX setting, gets its own process.

    The README's programs are run below, from the wheel.
    """
    names = {"__name__": "__main__"}
    for block in python_blocks(page):
        if "use_all_cores" in block:
            subprocess.run([sys.executable, "-c", block], check=True, env=USERS_ENVIRONMENT)
        else:
            exec(compile(block, page.name, "exec"), names)


@pytest.mark.xdist_group("README.md")
def test_the_readmes_example(as_a_user):
    names = {}
    exec(python_blocks(PAGES[0])[0], names)
    assert names["f"].shape == (100, 2) and np.median(abs(names["x"][:, 1])) < 0.02


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES if page.name != "reference.md") <= 26_000


def test_every_example_is_listed():
    listed = re.findall(r"\]\((\w+\.py)\)", (ROOT / "examples/README.md").read_text(encoding="utf-8"))
    assert listed == sorted(path.name for path in (ROOT / "examples").glob("*.py"))


def test_the_reference_is_made_from_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert made == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), "Run `make docs`."


# The gain 0.428 maximises the closed form (4 - 0.1 g^2)^2 - (1.7^4 / (1 + g)) / 6.
CHECKS = {
    "array_job.py": lambda names: names["result"].n_evals == 60 and len(names["result"].front()[1]) > 20,
    "tune_a_system.py": lambda names: names["volumes"][-1] > names["volumes"][0] and abs(names["gain"] - 0.428) < 0.05,
    "controller.py": lambda names: names["result"].n_failed > 0 and abs(names["slope"] / -0.26 - 1) < 0.25,
    "network.py": lambda names: names["wave"] ** 0.5 + names["kink"] ** 0.5 < 1.02 * math.dist(*names["TARGETS"]) / 8,
    # The best damping ratio is the root of 1/2, and the balanced error of 0.92 grows as the root of the mass.
    "learnt_controller.py": lambda names: abs(names["ratio"] - 0.707) < 0.05 and abs(names["slope"] / 0.46 - 1) < 0.35,
    "training_loop.py": lambda names: names["table"].query("epoch == 14 and units <= 8").loss.min() < 0.02,
    "two_meshes.py": lambda names: names["result"].hypervolume(names["WORST"]) > 12_000 and names["result"].cost <= 20,
    "early_stopping.py": lambda names: names["result"].n_evals > 40 and names["result"].front()[1][0, 0] < 0.06,
    "zoom.py": lambda names: len(names["zoomed"].front()[0]) > 10 * names["n_nearby"],
    "external_program.py": lambda names: names["result"].n_evals == len(names["journal"].x) == 120,
    "mixed_integer.py": lambda names: (names["x"][:, 0] % 1 == 0).all() and len(set(names["x"][:, 0])) > 3,
    "policy.py": lambda names: np.median(names["tested"]) > 2.4 and abs(names["claimed"] - names["tested"]).max() < 0.2,
    "portfolio.py": lambda names: abs(names["design"]["shares"].sum() - 1) < 1e-5 and 0.05 < names["gain"] < 0.07,
    "tour.py": lambda names: sorted(names["routes"][0]) == list(range(30)) and names["f"][0, 0] < 650,  # Random: 1,600.
    "tune_a_model.py": lambda names: names["result"].n_evals == 60 and names["result"].front()[1][0, 0] < 0.03,
    "suspension.py": lambda names: names["result"].n_evals == 60 and len(names["f"]) >= 20,
    "welded_beam.py": lambda names: names["f"][0, 0] < 4 and names["f"][-1, 1] < 5e-4,
}


TIMED = ("demo.py", "cps_table.py", "cheetah.py")  # These take minutes. `make demo`, `bench` and `gpu` run them.


@pytest.mark.parametrize("path", in_groups(p for p in sorted((ROOT / "examples").glob("*.py")) if p.name not in TIMED))
def test_examples(path, as_a_user, monkeypatch):
    monkeypatch.setattr(sys, "argv", [path.name, *["2"] * (path.name == "array_job.py")])
    assert CHECKS[path.name](runpy.run_path(str(path), run_name="__main__"))


@pytest.mark.xdist_group("own-algorithm.md")
def test_the_manuals_algorithm_gets_everything_for_free(as_a_user):
    names = {}
    exec(python_blocks(ROOT / "docs" / "own-algorithm.md")[0], names)
    optimizer = jm.Optimizer(names["GaussianSearch"](pop_size=6), [0, 0], [1, 1], key=0, max_evals=12)
    optimizer.tell(optimizer.ask(), optimizer.ask())
    optimizer.save("own.npz")
    assert (jm.Optimizer.load("own.npz").ask() == optimizer.ask()).all()


@pytest.mark.slow
def test_the_wheel_and_the_source_package_are_whole(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "jaxmoea", source / "jaxmoea", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=source, check=True, capture_output=True)
    wanted = {path.relative_to(source).as_posix() for path in (source / "jaxmoea").rglob("*") if path.is_file()}
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {"jaxmoea/py.typed", *wanted} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    with tarfile.open(next(source.glob("dist/*.tar.gz"))) as archive:
        assert wanted <= {name.partition("/")[2] for name in archive.getnames()}
    code = f"import sys; sys.path.insert(0, {str(tmp_path / 'site')!r})\n"
    code += "sys.modules.update(matplotlib=None, pandas=None)\n"  # As without the extras.
    for block in python_blocks(ROOT / "README.md"):
        program = f"{code}{block}assert jm.__file__.startswith(sys.path[0])"
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, env=USERS_ENVIRONMENT)

"""The project as a whole: its layers, its public names, and that its documents run."""

import ast
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import blocks

import sigtest
from sigtest import simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The first column of the table of stages.
STAGES = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.M)
LAYERS = [*re.findall(r"`(\w+)`", " ".join(STAGES)), "__init__"]


def test_imports_run_one_way():
    checked, backwards = 0, set()
    for path in (ROOT / "sigtest").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "sigtest").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for package, layer, *_ in ((prefix + x.name + ".").split(".") for x in node.names):
                    if package == "sigtest":
                        checked += 1
                        if LAYERS.index(layer or "__init__") > own:
                            backwards.add((path.name, layer))
    assert checked > 100
    assert not backwards


@pytest.mark.parametrize("page", ["architecture.md", "inference.md", "mathematics.md"])
def test_the_manual_leads_to_functions_that_exist(page):
    places = re.findall(
        r"`([\w.]+)`\s+in\s+`([\w/]+\.py)`", (ROOT / "docs" / page).read_text("utf-8")
    )
    places = [(name, ROOT / "sigtest" / path) for name, path in places]
    found = [(name, path.read_text("utf-8")) for name, path in places if path.exists()]
    assert len(found) >= len(places) - 1 > 4  # one may lie in tests/
    for name, source in found:
        assert re.search(rf"^\s*(def |class )?{name.rpartition('.')[2]}\b", source, re.M), name


def test_every_public_name_and_argument_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    classes = (sigtest.Results, sigtest.Rule, sigtest.Summary, sigtest.SubgroupTable)
    classes += (sigtest.Assignment,)
    public = {name: getattr(m, name) for m in (sigtest, simulation) for name in m.__all__}
    public |= {k: v for cls in classes for k, v in vars(cls).items() if not k.startswith("_")}
    for name, member in public.items():
        assert re.search(rf"`[\w.]*\b{name}\b", reference), f"{name} is not in the reference"
        assert member.__doc__, f"{name} has no docstring"
        if inspect.isfunction(member):
            for argument in inspect.signature(member).parameters.keys() - {"self"}:
                assert re.search(rf"\b{argument}\b", member.__doc__), f"{name}: {argument}"
    for argument in inspect.signature(sigtest.sigsubgroup).parameters:
        assert re.search(rf"`\**{argument}`", reference), argument


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p.name != "r.md"], ids=lambda p: p.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    """A text block on the page must be what the code printed. test_r_bridges.py runs r.md."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)
    printed = capsys.readouterr().out
    assert len(namespace) > 2
    assert all(text in printed for text in blocks(page, "text"))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", page.read_text("utf-8"))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("vignettes/*.ipynb")), ids=lambda p: p.stem)
def test_vignettes_run_and_show_current_output(path):
    def shown(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
        return printed, [x.data["text/plain"] for x in outputs if x.output_type == "execute_result"]

    stored = shown(nbformat.read(path, as_version=4))
    fresh = shown(runpy.run_path(str(path.with_name("refresh.py")))["rerun"](path))
    assert stored[0]
    assert fresh == stored, "run `make vignettes`, and check the prose against it"


def test_the_validity_benchmark_runs(monkeypatch):
    command = [sys.executable, "benchmarks/validity.py", "cases", "--runs", "4", "--only", "pairs"]
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers would take longer to start
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "rows lost | 4 |" in done.stdout


def test_the_sweep_prints_the_same_from_its_saved_runs(monkeypatch, tmp_path):
    def sweep(*options):
        command = [sys.executable, "benchmarks/sweep.py", "--only", "stated,table", *options]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout

    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    printed = sweep("--runs", "2", "--fix", "outcome=binary", "--save", tmp_path / "runs.csv")
    assert re.search(r"\| table \| \d\.\d\d / \d\.\d\d \(\d+% of 1\) \| \d", printed)
    assert sweep("--load", tmp_path / "runs.csv") == printed


def test_the_benchmark_on_real_trials_runs(monkeypatch):
    script = ["benchmarks/real_trials.py", "--runs", "1", "--only", "hiv", "--rscript", "absent"]
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    done = subprocess.run(
        [sys.executable, *script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert re.search(r"Trials beyond a bound: \d of 1", done.stdout)
    assert "| thornton_hiv | 100 |" in done.stdout
    assert "grf is left out" in done.stdout


def test_a_benchmark_runs_on_several_cores():
    # This script's work is decorated with a context manager, which cannot be pickled.
    script = ["benchmarks/whole_trial.py", "everyday", "--runs", "2", "--only", "ordinary"]
    done = subprocess.run(
        [sys.executable, *script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert "| ordinary test, all rows |" in done.stdout

"""The manual and the examples run, and say what the code does."""

import functools
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

import gym_cv2x
from gym_cv2x.measure.metrics import METRICS
from gym_cv2x.measure.rewards import REWARDS
from gym_cv2x.observe.features import FEATURES
from gym_cv2x.policies.names import NAMED

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
NEEDS = {
    "README.md": "stable_baselines3",
    "supersuit_ppo": "supersuit",
    "single_file_dqn": "torch",
    "training.md": "stable_baselines3",
    "tutorial.md": "stable_baselines3",
    "policies.md": "stable_baselines3",
    "stock_ppo": "stable_baselines3",
    "attention_study": "stable_baselines3",
    "80211p.md": "stable_baselines3",
    "extending.md": "stable_baselines3",
    "packet-log.md": "pyarrow",
    "multi_agent": "pettingzoo",
}


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
@every_page
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    if page.name in NEEDS:
        pytest.importorskip(NEEDS[page.name])
    if page.name == "tutorial.md":  # the README's page runs the same training in full
        ppo = importlib.import_module("stable_baselines3").PPO
        monkeypatch.setattr(ppo, "learn", lambda model, _, learn=ppo.learn: learn(model, 1024))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        exec(compile(block, str(page), "exec"), namespace)
    if page.name == "README.md":
        gain_pp = re.search(r"^mine .* (\S+) ±\S+$", capsys.readouterr().out, re.M)[1]
        assert float(gain_pp.replace("−", "-")) > 4


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("[abe]*/*.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_generated_pages_are_up_to_date():
    pytest.importorskip("jupytext")
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["generated"]().items():
        assert path.read_text("utf-8") == text, "run python docs/generate.py"


def test_the_citation_is_of_this_version():
    assert f"\nversion: {gym_cv2x.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("suffix", ["", ".envs", ".policies", ".learning", ".maps", ".traces"])
def test_every_public_name_is_in_the_reference_and_explains_its_parameters(suffix):
    if suffix == ".learning":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(f"gym_cv2x{suffix}")
    made_for_you = {"Comparison", "Sweep", "Trace", "Buildings", "Agent", "FleetVecEnv"}
    made_for_you |= {"WholeFleet", "Seen", "Neighbours", "PacketLog"}
    not_ours = {"LinkState", "InputError", "ScorerPolicy"}  # their parameters are a library's
    for name in module.__all__:
        if not callable(public := getattr(module, name)):
            continue
        assert re.search(rf"^::: .*\.{name}$", text_of("api.md"), re.M), name
        doc = inspect.getdoc(public)
        if other := re.search(r"other arguments are those of `(\w+)`", doc):
            usual = getattr(gym_cv2x, other[1], gym_cv2x.envs.VehicleEnv)
            doc += "\n" + inspect.getdoc(getattr(module, other[1], usual))
        for parameter in (
            () if name in made_for_you | not_ours else inspect.signature(public).parameters
        ):
            assert re.search(rf"^ +\**{parameter}: ", doc, re.M), (name, parameter)


@pytest.mark.parametrize(
    ("page", "names"),
    [("environments.md", [*FEATURES, *REWARDS]), ("policies.md", NAMED), ("metrics.md", METRICS)],
)
def test_every_name_has_a_row(page, names):
    first_cells = re.findall(r"^\| (`[^|]+)", text_of(page), re.M)
    assert set(names) <= set(re.findall(r"`([\w-]+)", " ".join(first_cells)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "printed"),
    [
        ("first_episode", "10.0 s: subchannel"),
        ("stock_ppo", "K = 30 as one vehicle"),
        ("own_policy", "quietest_of_eight"),
        ("own_algorithm", "learned"),
        ("multi_agent", "mean PRR 0."),
        ("supersuit_ppo", "learned"),
        ("single_file_dqn", "learned"),
    ],
)
def test_an_example_runs(example, printed, capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    if example in NEEDS:
        pytest.importorskip(NEEDS[example])
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out


@pytest.mark.slow
def test_the_example_of_a_study_learns_and_writes_its_table_and_figure(tmp_path, monkeypatch):
    ppo = pytest.importorskip(NEEDS["attention_study"]).PPO
    monkeypatch.setattr(ppo, "learn", lambda model, _, learn=ppo.learn: learn(model, 8000))
    monkeypatch.setattr(gym_cv2x, "compare", functools.partial(gym_cv2x.compare, seeds=1))
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(ROOT / "examples" / "attention_study.py"))["result"]
    assert result["attention"]["in_time_difference"] > 0.1
    assert r"in\_time & vs 3gpp" in (tmp_path / "study" / "tables.tex").read_text("utf-8")
    assert (tmp_path / "study" / "in_time.pdf").read_bytes().startswith(b"%PDF")


def run_study(name, function, monkeypatch, **smaller):
    original = getattr(gym_cv2x, function)
    monkeypatch.setattr(gym_cv2x, function, lambda *a, **given: original(*a, **given | smaller))
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_the_study_of_rates_finds_that_the_best_one_depends_on_the_density(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smaller = {"density_per_km": [25, 400], "n_vehicles": 250, "warmup_s": 3, "duration_s": 1}
    ages_ms = run_study("rate_study", "sweep", monkeypatch, seeds=1, **smaller)["ages_ms"]["mean"]
    thin, dense = ages_ms.loc[25], ages_ms.loc[400]
    assert thin["by neighbours"] < 0.8 * thin["every 100 ms"]
    assert dense["by neighbours"] < 0.8 * dense["every 50 ms"]
    assert (tmp_path / "rate_study" / "rates.png").exists()


@pytest.mark.slow
def test_the_study_of_platoons_finds_that_the_cars_pay_for_copies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_study("platoon_study", "compare", monkeypatch, seeds=2, warmup_s=2, duration_s=1)
    rows = re.findall(r"(.*): trucks (\S+) .* cars (\S+) ", capsys.readouterr().out)
    found = {name: (float(trucks), float(cars)) for name, trucks, cars in rows}
    assert found["three blind copies"][0] > found["one copy"][0] + 5
    assert found["three blind copies"][1] < found["one copy"][1] - 5
    assert (tmp_path / "platoon_study" / "platoons.png").exists()


def test_the_readmes_table_repeats_the_published_one():
    published = (ROOT / "agents" / "results" / "tasks.md").read_text("utf-8")
    rows = [
        row.replace("`", "") for row in re.findall(r"^\| `.*", PAGES[0].read_text("utf-8"), re.M)
    ]
    assert {re.match(r"\| ([\w-]+)", row)[1] for row in rows} == set(gym_cv2x.TASKS)
    assert [row for row in rows if f"\n{row}" not in published] == []


def test_the_table_of_feedback_is_the_published_one():
    published = (ROOT / "baselines" / "results" / "feedback.md").read_text("utf-8")
    assert published in text_of("feedback.md")

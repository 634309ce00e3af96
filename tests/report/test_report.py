"""The report, in a real browser."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import jaxmoea as jm
from jaxmoea.report import rows, runs
from tests.report import cases
from tests.report.browser import LAPTOP, PHONE, chromium, draw_all, opened
from tests.support import ROOT

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam")
    result = cases.beam(checkpoint=folder / "run.npz")
    return result.evaluations.to_pandas(), jm.report(folder / "run.npz", folder / "report.html")


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), float_precision="round_trip")


def n_drawn(page):
    return page.locator("#front .scatterlayer .point").count()


@slow
def test_a_typed_range_filters_every_view_and_the_download(browser, beam):
    table, path = beam
    with opened(browser, path) as page:
        draw_all(page)
        assert n_drawn(page) == (table.status == "done").sum()
        page.get_by_label("height to").fill("6")
        page.get_by_label("height to").press("Enter")
        wanted = table[table.height <= 6]
        expect(page.locator("#count")).to_contain_text(f"{len(wanted)} of 120 rows")
        assert n_drawn(page) == len(wanted) < 100
        assert page.evaluate(
            "document.getElementById('parallel').data[0].dimensions.some((d) => d.constraintrange?.[1] === 6)"
        )
        saved = downloaded(page).sort_values("id")
        numbers = ["id", "height", "width", "mass <kg>", "life", "stress"]
        np.testing.assert_array_equal(saved[numbers], wanted[numbers])
        assert set(saved.folder) == {"'=runs/1"} and set(saved.material) <= {"steel", "'=alloy", cases.NASTY}
        assert saved.ribs.isna().tolist() == wanted.ribs.isna().tolist()
        page.click("#reset")
        expect(page.locator("#count")).to_contain_text("120 of 120 rows")


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=5)
    page.mouse.up()


@slow
def test_dragging_narrows_the_ranges(browser, beam):
    table, path = beam

    def assert_narrowed(*names):
        expect(page.get_by_label(f"{names[0]} from")).not_to_have_value("")
        ends = {
            name: [float(page.get_by_label(f"{name} {end}").input_value()) for end in ("from", "to")] for name in names
        }
        wanted = table[np.logical_and.reduce([table[name].between(*pair) for name, pair in ends.items()])]
        assert sorted(downloaded(page).id) == wanted.id.tolist() and 0 < len(wanted) < 100
        page.click("#reset")

    with opened(browser, path) as page:
        draw_all(page)
        page.locator("#front").scroll_into_view_if_needed()
        box = page.locator("#front .nsewdrag").bounding_box()
        drag(
            page,
            *(
                (box["x"] + across * box["width"], box["y"] + down * box["height"])
                for across, down in ((0.1, 0.9), (0.5, 0.4))
            ),
        )
        assert_narrowed("mass <kg>", "life")
        page.locator("#parallel").scroll_into_view_if_needed()
        box = page.locator("#parallel .axis-brush .background").nth(1).bounding_box()
        drag(page, *((box["x"] + box["width"] / 2, box["y"] + down * box["height"]) for down in (0.1, 0.5)))
        assert_narrowed("life")


@slow
def test_sorting_and_clicking(browser, beam):
    table, path = beam
    with opened(browser, path) as page:
        for _ in range(2):
            page.locator("#rows th", has_text="life").click()
        page.locator("#rows tbody tr").first.click()
        best = table.loc[table.life.idxmax()]
        shown = dict(zip(*(page.locator(f"#design {tag}").all_inner_texts() for tag in ("th", "td")), strict=True))
        assert (int(shown["id"]), shown["material"], shown["folder"]) == (best.id, best.material, "=runs/1")
        assert float(shown["height"]) == pytest.approx(best.height, rel=1e-6)
        page.check("#only-front")
        page.select_option("#across", label="width")
        page.locator("#front").scroll_into_view_if_needed()
        box = page.locator("#front .scatterlayer .trace").first.locator(".point").first.bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)
        expect(page.locator("#design tr").first).to_have_text("statusfront")
        expect(page.locator("#front .xtitle")).to_have_text("width")
        expect(page.locator("h1")).to_have_text(f"Beam {cases.NASTY}")
        expect(page.locator("#failures")).to_contain_text(f"RuntimeError: the mesh broke {cases.NASTY}")
        expect(page.locator("main")).to_contain_text("stress ≤ 100")
        assert not page.locator("img").count()


@slow
@pytest.mark.parametrize(
    ("case", "text"),
    [
        (cases.large, "180 others"),
        (cases.infeasible, "No design is feasible yet"),
        (cases.noisy, "f0_error"),
        (cases.study, "<b>SBX</b> 50"),
        (cases.sweep, "its last members"),
        (lambda: jm.Optimizer(jm.NSGA2(8), [0, 0], 1, max_evals=9), "0 of 9"),
    ],
)
def test_it_fits_a_laptop_and_a_phone(browser, case, text, tmp_path):
    path = jm.report(case(), tmp_path / "report.html")
    for device in (LAPTOP, PHONE):
        with opened(browser, path, device) as page:
            draw_all(page)
            expect(page.locator("main")).to_contain_text(text)
            assert page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]


@slow
def test_the_command_reads_a_run_that_is_going_on(tmp_path):
    def report(source):
        command = [sys.executable, "-m", "jaxmoea", "report", tmp_path / source, tmp_path / "report.html"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    box, done = jm.BlackBox(lambda x: x, [0, 0], 1), []
    jm.minimize(
        box,
        jm.NSGA2(8),
        key=0,
        max_evals=40,
        checkpoint=tmp_path / "run",
        callback=lambda _: done.append(report("run")) or True,
    )
    assert done[0].returncode == 0 and "8 of 40" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        (failed := report("missing")).returncode == 1
        and "missing" in failed.stderr
        and "Traceback" not in failed.stderr
    )


def test_it_replaces_only_a_web_page(tmp_path):
    (lab := cases.infeasible()).save(tmp_path / "lab.npz")
    with pytest.raises(ValueError, match="is no web page"):
        jm.report(lab, tmp_path / "lab.npz")
    assert [jm.report(lab, tmp_path / "a.html") for _ in range(2)][1].stat().st_size > 10**6


def test_progress_is_the_hypervolume():
    import moocore

    x = np.random.default_rng(0).random((80, 3))
    curve = runs._progress(cases.told(x, x).result())["data"][0]
    front = moocore.filter_dominated(x)
    exact = [moocore.hypervolume(x[: int(n)], front.max(axis=0) + 0.1 * np.ptp(front, axis=0)) for n in curve["x"]]
    np.testing.assert_allclose(curve["y"], np.divide(exact, exact[-1]), atol=0.02)


def test_a_large_table_loses_digits_and_then_rows_but_not_its_front(monkeypatch):
    table, kinds = pd.DataFrame({"a": np.arange(1000.0)}), np.arange(1000) % 50
    for most, n_rows, note in ((16_000, 1000, ""), (8000, 1000, "seven digits"), (800, 100, "100 of the 1,000 rows")):
        monkeypatch.setattr(rows, "_MOST_BYTES", most)
        (_, column), said = rows.columns(table, kinds)
        values = np.frombuffer(rows.base64.b64decode(column["data"]), column["type"])
        assert (
            note in said
            and bool(note) == bool(said)
            and len(values) == n_rows
            and set(range(0, 1000, 50)) <= set(values)
        )

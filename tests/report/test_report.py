"""What holds for every report."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import jaxmoea as jm
from jaxmoea.report import rows, runs
from jaxmoea.variables.layout import flat_layout
from tests.report import cases
from tests.report.browser import LAPTOP, PHONE, draw_all, middle, opened, swipe
from tests.support import ROOT

slow = pytest.mark.slow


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
@pytest.mark.parametrize("case", [cases.noisy, cases.study])
def test_a_finger_on_any_picture_scrolls_the_page(browser, case, tmp_path):
    with opened(browser, jm.report(case(), tmp_path / "report.html"), PHONE) as page:
        draw_all(page)
        for plot in page.locator(".plot").all():
            plot.scroll_into_view_if_needed()
            x, y = middle(plot.locator(".nsewdrag"))
            before = page.evaluate("scrollY")
            swipe(page, (x, y), (x, y + 100))
            page.wait_for_function(f"scrollY < {before} - 30")


@slow
@pytest.mark.parametrize("case", [cases.noisy, cases.study])
def test_printing_draws_every_picture_at_the_width_of_the_paper(browser, case, tmp_path):
    with opened(browser, jm.report(case(), tmp_path / "report.html")) as page:
        page.evaluate(
            """addEventListener("beforeprint", () => queueMicrotask(() => {
                const drawn = (own) => own.querySelector("polyline, .point, .js-line")?.ownerSVGElement.clientWidth;
                window.widths = [...document.querySelectorAll(".plot, #parallel")].map(drawn);
            }))"""
        )
        page.pdf()
        widths = page.evaluate("widths")
        assert len(widths) >= 3 and all(500 < width < 700 for width in widths)


@slow
def test_the_importances_of_ten_objectives_fit_on_paper(browser, tmp_path):
    with opened(browser, jm.report(cases.large(), tmp_path / "report.html")) as page:
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#importance .wide").evaluate("(box) => box.scrollWidth <= box.clientWidth")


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


def test_only_a_study_has_a_baseline(tmp_path):
    with pytest.raises(ValueError, match="Leave baseline out"):
        jm.report(cases.infeasible(), tmp_path / "a.html", baseline="NSGA-II")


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


def test_a_large_table_loses_rows_but_no_digit_and_not_its_front(monkeypatch):
    table, kinds = pd.DataFrame({"a": np.arange(1000) / 7}), np.arange(1000) % 50
    for most, n_rows, note in ((12_000, 1000, ""), (1200, 100, "100 of the 1,000 rows")):
        monkeypatch.setattr(rows, "_MOST_BYTES", most)
        (_, column), said = rows.columns(table, kinds, flat_layout(1))
        values = np.frombuffer(rows.base64.b64decode(column["data"]), column["type"])
        assert note in said and bool(note) == bool(said) and len(values) == n_rows
        assert set(table.a[kinds == rows.FRONT]) <= set(values) <= set(table.a)

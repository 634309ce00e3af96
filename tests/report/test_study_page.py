"""A study's page, as a colleague reads it in a browser."""

import numpy as np
import pytest
from playwright.sync_api import expect

import jaxmoea as jm
from tests.report import cases
from tests.report.browser import PHONE, draw_all, opened

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    study = cases.wide_study()
    return study, jm.report(study, tmp_path_factory.mktemp("study") / "report.html", baseline=cases.LABELS[3])


def test_a_curve_ends_at_the_median_of_the_table(browser, wide):
    with opened(browser, wide[1]) as page:
        draw_all(page)
        ends = page.locator(".plot").first.evaluate("own => own.data.filter((t) => t.name).map((t) => t.y.at(-1))")
        cells = page.locator(".scores").first.locator("tr").nth(1).locator("td").all_inner_texts()[1:]
    np.testing.assert_allclose(ends, np.median([*wide[0].values("igd_plus")["Open"].values()], axis=1), rtol=1e-5)
    assert [cell.split()[0] for cell in cells] == [f"{end:.3e}" for end in ends]


def test_the_marks_have_a_key_and_go_by_the_baseline(browser, wide):
    with opened(browser, wide[1]) as page:
        for text in (cases.LABELS[3], "+ better", "- worse", "~ no significant difference"):
            expect(page.locator("#key")).to_contain_text(text)
        cells = page.locator(".scores").first.locator("tr").nth(1).locator("td").all_inner_texts()[1:]
        assert [cell[-1] in "+-~" for cell in cells] == [i != 3 for i in range(10)]


def test_runs_with_nothing_feasible_are_counted(browser, wide, tmp_path):
    feasible = wide[0].feasible()["Narrow"]
    n_lacking = np.sum(~feasible[cases.LABELS[0]])
    assert 0 < n_lacking < 6
    with opened(browser, wide[1]) as page:
        _, narrow, closed = page.locator(".problem").all()
        expect(narrow).to_contain_text(f"{np.sum(~np.array([*feasible.values()]))} of the 60 runs found no feasible")
        expect(closed).to_contain_text("None of the 60 runs found a feasible design")
        assert not closed.locator(".plot").count()
    with opened(browser, jm.report(wide[0].results["Narrow"][cases.LABELS[0]], tmp_path / "sweep.html")) as page:
        expect(page.locator(".warning").first).to_contain_text(f"{n_lacking} of the 6 runs found no feasible design")


def test_ten_algorithms_with_long_labels_can_be_told_apart_on_a_phone(browser, wide):
    with opened(browser, wide[1], PHONE) as page:
        draw_all(page)
        plot = page.locator(".plot").first
        colors = plot.locator(".legend .js-line").evaluate_all("all => all.map((own) => own.style.stroke)")
        texts, frame = plot.locator(".legendtext").all(), plot.bounding_box()
        assert len(set(colors)) == 10 and plot.locator(".nsewdrag").bounding_box()["width"] > 200
        assert [own.text_content().replace(" ", "") for own in texts] == [own.replace(" ", "") for own in cases.LABELS]
        for box in (own.bounding_box() for own in texts):
            for start, size in (("x", "width"), ("y", "height")):
                assert frame[start] <= box[start] < box[start] + box[size] <= frame[start] + frame[size]


def test_the_first_column_stays_when_a_table_is_scrolled(browser, wide):
    with opened(browser, wide[1], PHONE) as page:
        table = page.locator(".scores").first
        before = [cell.bounding_box()["x"] for cell in table.locator("td").all()[:2]]
        table.evaluate("own => own.scrollTo(500, 0)")
        assert [cell.bounding_box()["x"] for cell in table.locator("td").all()[:2]] == [before[0], before[1] - 500]

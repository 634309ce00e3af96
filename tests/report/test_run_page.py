"""A run's page, as a colleague uses it in a browser."""

import warnings

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import jaxmoea as jm
from tests.report import cases
from tests.report.browser import LAPTOP, PHONE, draw_all, middle, opened, swipe
from tests.support import RandomSearch

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam")
    result = cases.beam(checkpoint=folder / "run.npz")
    return result.evaluations.to_pandas(), jm.report(folder / "run.npz", folder / "report.html")


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path())


def n_drawn(page):
    return page.locator("#front .scatterlayer .point").count()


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
        assert page.locator("#parallel .passing").count() == len(wanted)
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
        box = page.locator("#parallel .grip").nth(1).bounding_box()
        drag(page, *((box["x"] + box["width"] / 2, box["y"] + down * box["height"]) for down in (0.1, 0.5)))
        assert_narrowed("life")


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


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    result = cases.named()
    return result, jm.report(result, tmp_path_factory.mktemp("named") / "report.html")


def design(page):
    return dict(zip(*(page.locator(f"#design {tag}").all_inner_texts() for tag in ("th", "td")), strict=True))


@pytest.mark.parametrize("device", [LAPTOP, PHONE], ids=["mouse", "finger"])
def test_a_click_on_any_point_of_a_crowded_front_opens_that_design(browser, device, tmp_path):
    with opened(browser, jm.report(cases.crowded(), tmp_path / "report.html"), device) as page:
        draw_all(page)
        page.locator("#front").scroll_into_view_if_needed()
        points = page.locator("#front .scatterlayer .trace").last.locator(".point").all()
        places = sorted(map(middle, points))
        assert len(places) == 25
        for i, (x, y) in enumerate(places):
            (page.mouse.click if device is LAPTOP else page.touchscreen.tap)(x + 2, y - 2)  # Towards the crowd.
            expect(page.locator("#design")).to_contain_text(f"statusfrontf0{i / 24:.7g}f1")
        page.get_by_label("f0 from").fill("1.00001")
        page.get_by_label("f0 from").press("Enter")
        page.locator("#front").scroll_into_view_if_needed()
        page.mouse.click(*middle(page.locator("#front .point").first))
        expect(page.locator("#design")).to_contain_text("statusdominated")


def test_a_finger_sets_a_range_and_its_control_shows_it(browser, named):
    with opened(browser, named[1], PHONE) as page:
        draw_all(page)

        def along(name, first, last):
            axis = page.locator("#parallel .axis").nth(page.locator(".names span").all_inner_texts().index(name))
            axis.locator(".grip").evaluate("own => own.scrollIntoView({block: 'center', inline: 'center'})")
            x, before = middle(axis.locator(".grip"))[0], page.evaluate("scrollY")
            top, foot = (middle(axis.get_by_text(text, exact=True))[1] for text in (first, last))
            swipe(page, (x, top - 3), (x, foot + 3))
            assert page.evaluate("scrollY") == before

        along(cases.LONG_NAMES[1], "0.1", "0.001")
        ends = [float(page.get_by_label(f"{cases.LONG_NAMES[1]} {end}").input_value()) for end in ("from", "to")]
        np.testing.assert_allclose(ends, [0.001, 0.1], rtol=0.2)
        along("size", "large", "medium")
        expect(page.locator("#ranges select").first.locator("option:checked")).to_have_text("medium, large")
        assert set(downloaded(page)["size"]) == {"medium", "large"}


def test_a_download_of_float32_reads_back_bit_for_bit(browser, named):
    result, path = named
    with opened(browser, path) as page:
        saved = downloaded(page).sort_values(cases.LONG_NAMES[0])
    by_first = np.argsort(result.x[:, 0])
    assert result.f.dtype == np.float32 and set(saved.trim) == set(map(str, cases.TRIMS))
    np.testing.assert_array_equal(
        saved[[*cases.LONG_NAMES, "f0", "f1"]], np.hstack([result.x[:, :2], result.f])[by_first]
    )


def test_options_sort_in_their_declared_order(browser, named):
    with opened(browser, named[1]) as page:
        for name, options in (("size", cases.SIZES), ("trim", cases.TRIMS)):
            page.locator("#rows").get_by_role("button", name=name, exact=True).click()
            assert list(downloaded(page)[name].unique()) == [*map(str, options)]


def test_names_scales_and_the_title_are_the_problems(browser, named):
    with opened(browser, named[1], PHONE) as page:
        draw_all(page)
        expect(page.locator("h1")).to_have_text("Nozzle")
        for name in cases.LONG_NAMES:
            for view in ("#parallel", "#ranges", "#rows"):
                assert page.locator(view).get_by_text(name).evaluate("own => own.scrollWidth <= own.clientWidth")
        page.select_option("#across", label=cases.LONG_NAMES[1])
        expect(page.locator("#front .xtitle")).to_have_text(cases.LONG_NAMES[1])
        x = [middle(point)[0] for point in page.locator("#front .point").all()]
        assert np.corrcoef(np.sort(x), np.sort(np.log(named[0].x[:, 1])))[0, 1] > 0.999


def test_a_filter_drops_the_chosen_design_and_clear_all_drops_every_filter(browser, beam):
    with opened(browser, beam[1]) as page:
        page.locator("#rows th", has_text="status").click()
        page.locator("#rows tbody tr").first.click()
        assert design(page)["status"] == "failed"
        page.check("#only-front")
        expect(page.locator("#hint")).to_be_visible()
        assert not design(page)
        page.click("#reset")
        expect(page.locator("#count")).to_contain_text("120 of 120 rows")


def test_the_keyboard_keeps_its_place(browser, beam):
    with opened(browser, beam[1]) as page:
        header, row = page.locator("#rows").get_by_role("button", name="life"), page.locator("#rows tbody tr").nth(2)
        controls = [(header, "Enter"), (row, "Enter"), (page.locator("#ranges select").first, "ArrowDown")]
        for control, key in [*controls, *[(page.locator("#next"), "Enter")] * 8]:
            control.focus()
            page.keyboard.press(key)
            expect(control).to_be_focused()
            assert control is not row or design(page)["life"]
        expect(page.locator("#count")).not_to_contain_text("120 of")


def test_rare_failures_are_counted(browser, tmp_path):
    def simulate(x):
        if x[0] < 0.7:
            raise RuntimeError(f"it broke at {x[0]}")
        return x

    with warnings.catch_warnings(action="ignore"):
        result = jm.minimize(jm.BlackBox(simulate, [0, 0], 1), RandomSearch(8), key=0, max_evals=48)
    with opened(browser, jm.report(result, tmp_path / "report.html")) as page:
        assert sum(map(int, page.locator("#failures td:first-child").all_inner_texts())) == result.n_failed > 25
        expect(page.locator("#failures")).to_contain_text(f"{result.n_failed - 20} other reasons")


def test_a_sweep_tells_its_seeds_apart(browser, tmp_path):
    runs = cases.sweep()
    with opened(browser, jm.report(runs, tmp_path / "report.html")) as page:
        draw_all(page)
        assert page.locator("#front .legendtext").all_text_contents()[:7] == [f"seed {i}" for i in range(7)]
        page.check("#only-front")
        page.select_option("#one-seed", label="4")
        assert n_drawn(page) == runs[4].front_mask.sum()
        assert set(downloaded(page).f0) == set(runs[4].front()[1][:, 0].tolist())

"""The static site, from a disk and from a web host. It has few positions, and small runs."""

import base64
import hashlib
import os
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import numpy as np
import pytest
import skies
from browser import AGGREGATE, PICTURES, run_timers, serious_barriers

import nseapp
from nseapp.engine.emulator import HIGHEST, LOWEST, Universe
from nseapp.lessons import catalogue
from nseapp.lessons.catalogue import LESSONS, stops
from nseapp.plots import markup
from nseapp.site import building, explore
from nseapp.site.building import Plan, build
from nseapp.site.parts import grid_of, starts
from nseapp.studies.cosmology import emulator, hidden_universe
from nseapp.support import store

pytestmark = pytest.mark.slow

PLAN = Plan(run=str(skies.TINY), game_run="quick", most_positions=4)

WALK = (skies.ROOT / "tests/walk.js").read_text("utf-8").split("\n", 1)[1]
FITS = "[...all('html, main')].every(e => e.scrollWidth <= e.clientWidth)"


@pytest.fixture(scope="module")
def site(tmp_path_factory, warm_cache):
    with mock.patch.dict(os.environ, warm_cache), mock.patch.object(store, "_store", None):
        store.open_store()
        return build(str(tmp_path_factory.mktemp("host") / "a path"), PLAN)


@pytest.fixture
def open_page(chromium, site):
    pages, problems = [], []

    def opened(query="", size=(1280, 720), home=None):
        home = home or site.as_uri()
        page = chromium.new_page(viewport=dict(width=size[0], height=size[1]))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda m: m.type == "error" and problems.append(m.text))
        page.on("request", lambda r: r.url.startswith((home, "data:")) or problems.append(r.url))
        page.goto(f"{home}/index.html?{query}")
        settle(page)
        pages.append(page)
        return page

    yield opened
    for page in pages:
        page.close()
    assert problems == []


def settle(page):
    run_timers(page, 40)  # A dial's move is held for 30 ms.
    page.wait_for_function(
        "root.dataset.drawn === 'fresh' && !writing && !window.explore?.isBusy()"
    )


def sentence(name, dials):
    slots = catalogue.scene(name, tuple(dials.values())).slots(PLAN.lessons[name]["numbers"])
    return re.sub("</?b>", "", slots["numbers"]).replace("&#x27;", "'")


@pytest.mark.parametrize("name", ["chromium", "firefox"])
def test_a_clicker_walks_it_from_a_disk_and_its_numbers_are_the_servers(name, request, site):
    if name == "firefox":
        page = request.getfixturevalue("firefox")
        page.goto(f"{site.as_uri()}/index.html")
    else:
        page = request.getfixturevalue("open_page")()
    walked = page.evaluate(WALK, len(PLAN.lessons))
    assert [one["name"] for one in walked] == list(LESSONS)
    assert [one["name"] for one in walked if one.get("game")] == ["real-sky"]
    for one in walked:
        lesson = PLAN.lessons[one["name"]]
        assert one["first"] == sentence(one["name"], starts(lesson))
        assert one["last"] == sentence(
            one["name"], {key: one["dials"][key] for key in starts(lesson)}
        )
        assert all(one["moved"]) and all(one["widths"]), one
    page.goto(f"{site.as_uri()}/index.html?tab=cosmology&round=1")
    assert page.evaluate("() => load('game').then(() => universe_chi2.textContent)").startswith(
        "χ²"
    )


def test_a_picture_is_the_served_one(site):
    (served,) = re.findall('base64,([^"]+)', catalogue.scene("ripples", (7,)).panels[0].picture)
    data = base64.b64decode(served)
    assert (site / f"pictures/{hashlib.sha256(data).hexdigest()[:16]}.jpeg").read_bytes() == data


def test_the_last_page_is_explore_with_the_engines_numbers_and_fine_sliders(open_page):
    page = open_page('lesson=estimator&dials={"opening":2,"threshold":0.5,"band":2}')
    page.wait_for_function("root.dataset.loaded === 'estimator' && !explore.isBusy()")
    settings = nseapp.load_run(PLAN.run).replace(opening=2, threshold=0.5)
    true = nseapp.estimate(settings)["aggregate"]
    assert markup.measurement(true.dl[1], true.dl_error[1]) in page.text_content("#reading")
    assert page.evaluate(AGGREGATE, "dl") == pytest.approx(true.dl)
    assert "make serve" in page.text_content("aside")
    before = page.evaluate(PICTURES)
    page.get_by_role("button", name="Pin").click()
    page.get_by_role("slider", name="Opening").press("ArrowLeft")
    settle(page)
    assert len(before) > 5 and not page.evaluate(PICTURES).items() & before.items()
    assert page.evaluate("explore.spectrum.ghost.map(({dl}) => dl)") == pytest.approx(true.dl)
    page.reload()
    settle(page)
    true = nseapp.estimate(settings.replace(opening=1.95))["aggregate"]
    assert np.abs((page.evaluate(AGGREGATE, "dl") - true.dl) / true.dl_error).max() < 0.35
    assert page.is_visible(".if-interpolated") and page.text_content("#opening_value") == "1.95 ×"
    page.keyboard.press("PageUp")
    assert page.evaluate("state.lesson") == list(LESSONS)[-1]
    page.keyboard.press("PageDown")
    assert page.evaluate("[state.lesson, state.dials.opening]") == [explore.NAME, 1.95]


def test_the_emulator_in_the_browser_is_the_servers(open_page):
    page = open_page("tab=cosmology&round=1")
    for values in (LOWEST, HIGHEST, *np.random.default_rng(0).uniform(LOWEST, HIGHEST, (20, 6))):
        ours = page.evaluate("(universe) => emulate(parts.game.emulator, universe)", list(values))
        assert ours == pytest.approx(emulator().spectra(Universe(*values))["TT"], rel=0.005)


def test_a_round_is_won_at_its_hidden_universe_and_outlives_a_reload(open_page):
    page = open_page()
    page.get_by_role("link", name="Play").click()
    settle(page)
    before = page.locator("#universe_picture canvas").screenshot()
    assert int(page.text_content("#universe_chi2 b").replace(",", "")) > 100
    for key in ("baryons", "dark_matter", "tilt"):
        page.locator(f"[name={key}]").fill(str(getattr(hidden_universe(1), key)))
    page.wait_for_function("Number(document.querySelector('#universe_chi2 b').textContent) < 45")
    assert page.locator("#universe_picture canvas").screenshot() != before
    page.get_by_role("button", name="Reveal").click()
    settle(page)
    page.reload()
    settle(page)
    guess, true = (
        page.locator(f"#universe_answer td:nth-child({i})").all_text_contents() for i in (2, 3)
    )
    assert list(map(float, guess[:3])) == list(map(float, true[:3]))
    assert abs(int(guess[3]) - int(true[3])) <= 1  # The browser's χ², and Python's.
    page.get_by_role("button", name="Leave the game").click()
    page.get_by_role("link", name="Play").click()
    assert page.text_content("#universe_round") == "Round 2."


def test_links_back_and_themes_on_a_web_host_under_a_path(open_page, site):
    handler = partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, daemon=True).start()
        page = open_page("lesson=masks", home=f"http://127.0.0.1:{host.server_port}/a%20path")
        first = page.text_content("#numbers")
        for press in (
            page.get_by_label("Weighted"),
            *(page.get_by_role("button", name=n) for n in ("Dark", "Present")),
        ):
            press.click()
            settle(page)
        page.reload()
        settle(page)
        assert page.locator(
            "html[data-dark=true][data-presenting=true] [name=weighted]"
        ).last.is_checked()
        assert page.text_content("#numbers") != first
        assert page.evaluate("send('turn', 1), send('turn', -1), state.dials.weighted") == 1
        for _ in range(3):
            page.go_back()
        page.locator("html[data-dark=false] #numbers", has_text=first).wait_for()
        page.wait_for_function("document.documentElement.dataset.loaded === 'masks'")
        host.shutdown()


def test_a_bad_link_opens_something(open_page):
    assert open_page("lesson=constructor&dials=3&round=-1").locator(".opening").is_visible()
    assert open_page('lesson=blur&dials={"beam":1e99,"noise":"<b>"}').text_content("#numbers")
    assert "NaN" not in open_page("tab=cosmology&universe=[9,9,9,9,9,9]").text_content(
        "#universe_chi2"
    )


def test_a_kiosk_returns_to_the_opening(open_page):
    page = open_page("lesson=blur&kiosk=1")
    page.locator(".opening").wait_for()
    assert page.evaluate("location.search") == "?kiosk=1"


def test_it_fits_a_projector_and_a_phone_and_axe_finds_nothing_serious(open_page):
    revealed = "tab=cosmology&guess=[0.02,0.1,67,0.96,2.1,0.05]"
    views = "", "lesson=chain", "lesson=real-sky&dark=true", "lesson=estimator", "tab=cosmology"
    for query in (*views, revealed, "lesson=masks&ask=question"):
        page = open_page(query)
        assert serious_barriers(page) == [] and page.evaluate(FITS), query
        page.set_viewport_size(dict(width=360, height=740))
        assert serious_barriers(page, "html", "scrollable-region-focusable") == [], query
        assert page.evaluate(FITS), query
        page.close()


def test_the_needlet_moves_by_keyboard_and_a_picture_says_what_it_shows(open_page):
    page = open_page("lesson=chain")
    figure = partial(page.get_by_role, "figure")
    before = page.text_content("#numbers")
    assert figure(name=before).count() == 2
    page.get_by_label("from left to right").press("ArrowLeft")
    page.wait_for_function("(before) => numbers.textContent !== before", arg=before)
    assert figure(name=page.text_content("#numbers")).count() == 2


def test_coarser_steps_keep_each_start_and_bound_the_positions():
    for name, lesson in Plan().lessons.items():
        assert len(grid_of(lesson)) <= lesson.get("most_positions", 400)
        for key, start in starts(LESSONS.get(name, lesson)).items():
            assert start in stops(lesson["dials"][key])
            assert set(stops(lesson["dials"][key])) <= set(
                stops(LESSONS.get(name, lesson)["dials"][key])
            )


def test_it_appears_whole_resumes_and_spares_other_files(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(building, "LESSONS", {name: LESSONS[name] for name in ("ripples", "blur")})
    monkeypatch.setattr(
        building, "Plan", partial(Plan, run=PLAN.run, game_run="quick", most_positions=4)
    )
    folder, made, scene = tmp_path / "site", [], catalogue.scene

    def interrupted(name, position):
        if name == "blur" and not made.count("stop"):
            raise KeyboardInterrupt
        made.append(name)
        return scene(name, position)

    monkeypatch.setattr(catalogue, "scene", interrupted)
    assert skies.command("site", folder) == 130 and not folder.exists()
    made[:] = ["stop"]
    assert skies.command("site", folder) == 0 and set(made) == {"stop", "blur"}
    assert skies.command("site", folder, "--kiosk") == 0
    assert '"kiosk": 90' in (folder / "index.html").read_text("utf-8")
    assert list(tmp_path.iterdir()) == [folder]

    (folder / "pictures/mine.txt").write_text("mine")
    capsys.readouterr()
    assert skies.command("site", folder) == 2 and "pictures/mine.txt" in capsys.readouterr().err
    assert (folder / "pictures/mine.txt").read_text() == "mine"

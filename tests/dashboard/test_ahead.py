"""When frames are made ahead of the hand, and for whom."""

import asyncio

import pytest

from nseapp.dashboard.visit import Visit
from nseapp.frames import frame
from nseapp.support.cache import FRAMES

pytestmark = pytest.mark.slow
ONE_BAND = "tab=explore&window=tophat&bands=[[61,100]]"


@pytest.fixture
def made(monkeypatch):
    """The orders of the frames that are made, for visitors who count as connected."""
    orders, make = [], frame.frame
    monkeypatch.setattr(frame, "frame", lambda order: orders.append(order) or make(order))
    monkeypatch.setattr(Visit, "is_connected", True)
    FRAMES.reset()
    return orders


def cells(orders):
    return sum(order.points for order in orders)


def pause(page):
    page.loop.run_until_complete(asyncio.sleep(0.4))


def test_nothing_is_made_while_no_one_looks_or_anyone_waits_and_visitors_share_it(
    browserless, made
):
    page, other = browserless(ONE_BAND), browserless(ONE_BAND)
    made.clear()
    page.click("Export")
    page.send("visible", True)
    pause(page)
    assert made == []

    is_over = asyncio.Event()

    async def exact_result(task):
        await asyncio.wait_for(is_over.wait(), 30)

    other._do(lambda: other.visit.task(exact_result, is_urgent=True).request())
    page.click("Explore")
    pause(page)
    assert cells(made) == 0 and page.flags["prepared"] == ""
    assert page.text("status") == "Up to date"
    is_over.set()
    page.wait_for(lambda: page.flags["prepared"] == "all")
    assert cells(made) > 20

    made.clear()
    other.frames.clear()
    other.send("visible", True)
    other.wait_for(lambda: other.flags["prepared"] == "all")
    assert made == [] and sum(bool(one["cell"]) for one in other.frames) > 20

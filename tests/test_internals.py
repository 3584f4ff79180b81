"""Each private detail that internals.py relies on is still there, and still does its job."""

import asyncio
from types import SimpleNamespace

import bokeh.models
import bokeh.server.connection
import bokeh.server.session
import panel as pn
import param
import pytest
from bokeh.document import Document
from bokeh.util.paths import static_path
from panel.io import document as writer

from nseapp.dashboard.visit import Bridge
from nseapp.support import internals


def test_a_slider_has_the_delay_that_is_switched_off():
    slider = pn.widgets.FloatSlider()
    assert slider._debounce > 0
    internals.report_every_move(slider)
    assert slider._debounce == 0


def test_a_message_goes_out_as_it_is(monkeypatch):
    sent = []
    monkeypatch.setattr(Bridge, "_send_event", lambda self, kind, **event: sent.append(event))
    internals.send_message(Bridge(), {"data": b"x"})
    assert sent == [{"data": {"data": b"x"}}]


def test_validating_is_setting_without_the_change():
    internals.validate(param.Integer(1, bounds=(1, 2)), 2)
    with pytest.raises(ValueError, match="at most 2"):
        internals.validate(param.Integer(1, bounds=(1, 2)), 3)


def test_a_sessions_sockets_can_be_reached():
    calls, document = [], Document()
    session = bokeh.server.session.ServerSession("id", document, io_loop=asyncio.new_event_loop())
    socket = SimpleNamespace(set_nodelay=calls.append)
    session.subscribe(bokeh.server.connection.ServerConnection(None, socket, None, session))
    internals.send_without_delay(SimpleNamespace(session_context=SimpleNamespace(session=session)))
    assert calls == [True]


def test_only_a_stranded_message_is_sent_again(monkeypatch):
    document, woken = Document(), []
    monkeypatch.setattr(writer, "schedule_write_events", lambda *words: woken.append(words[0]))
    assert not internals.send_stranded(document)
    monkeypatch.setitem(writer._WRITE_MSGS, document, {})
    assert internals.send_stranded(document) and woken == [document]


def test_the_script_replaces_what_bokeh_still_has():
    source = (static_path() / "js/bokeh.min.js").read_text("utf-8")
    assert "._get_css_value(" in source and ".base_font_size" in source


def test_remembered_defaults_are_bokehs_own_and_none_that_can_change_is_shared():
    """Importing the page installs them."""
    import nseapp.dashboard.page  # noqa: F401

    first, second, themed = (bokeh.models.Title() for _ in range(3))
    first.tags.append("mine")
    first.text_font_size = "9px"
    themed.apply_theme({"text_font_size": "30px"})
    assert (second.text_font_size, second.tags, themed.text_font_size) == ("13px", [], "30px")

"""`nseapp fetch`, against a stand-in for the archive on loopback. Its sky is simulated."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import healpy as hp
import numpy as np
import pytest
import skies

import nseapp
from nseapp.dashboard.access import Access
from nseapp.engine.sphere.healpix import Healpix
from nseapp.files.archives import ARCHIVES
from nseapp.lessons import runs

WMAP, NSIDE = ARCHIVES["wmap9"], 256
FWHM, SIGMA0 = dict(Q=31, V=21, W=13), dict(Q=2188, V=3131, W=6544)
HEADING = "Beam Transfer Function (amplitude)\nColumn 1 = l\nColumn 2 = b_l\nColumn 3 = error"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Files in WMAP's layout."""
    root, alm = tmp_path_factory.mktemp("archive"), skies.sky_alm(600, 4)
    hits, pixel = 3000 * (1 + skies.vectors(NSIDE)[1] ** 2), Healpix(NSIDE).pixel_window()
    maps = [
        skies.observed(hp.almxfl(alm, pixel), NSIDE, FWHM[b], SIGMA0[b] / np.sqrt(hits), i) / 1e3
        for i, b in enumerate("QVW")
    ]
    for path, values in zip(WMAP.maps, [*maps, skies.cut(NSIDE)], strict=True):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        columns = [
            ("TEMPERATURE", "E", "mK,thermodynamic", hp.reorder(values, r2n=True)),
            ("N_OBS", "E", "counts", hp.reorder(hits, r2n=True)),
        ]
        skies.write_table(root / path, columns, ORDERING="NESTED", NSIDE=NSIDE, SKYCOORD="Galactic")
    (root / "ancillary/beams").mkdir()
    for band, paths in zip("QVW", WMAP.beams.values(), strict=True):
        for i, path in enumerate(paths):
            beam = hp.gauss_beam(np.radians((FWHM[band] + (-1) ** i) / 60), 1200)
            np.savetxt(
                root / path, np.column_stack([np.arange(1201), beam, 0 * beam]), header=HEADING
            )
    return root


@pytest.fixture
def mirror(archive, tmp_path, monkeypatch):
    """Its address, the faults that it will show for files by name, and the requests so far."""
    faults, requests = {}, []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            fault = next((kind for name, kind in faults.items() if name in self.path), None)
            if fault == "missing":
                return self.send_error(404)
            data = (
                b"<html>Moved</html>" if fault == "page" else (archive / self.path[1:]).read_bytes()
            )
            self.send_response(200)
            if fault != "silently cut":
                self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data[: len(data) // 2] if fault and "cut" in fault else data)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("NSEAPP_DOWNLOADS", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield (
            partial(
                skies.command,
                "fetch",
                "wmap9",
                "--mirror",
                f"http://127.0.0.1:{server.server_port}",
            ),
            faults,
            requests,
        )
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missing", "answered 404"),
        ("cut", "connection broke"),
        ("silently cut", "cut off"),
        ("page", "not a FITS file"),
    ],
)
def test_a_broken_download_leaves_nothing_and_the_next_goes_on(
    mirror, tmp_path, capsys, fault, cause
):
    fetch, faults, requests = mirror
    faults["9yr_V_v5"] = fault
    assert fetch() == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert "9yr_V_v5.fits" in message and cause in message and "again" in message
    assert [path.name for path in (tmp_path / "wmap9").iterdir()] == [WMAP.maps[0].split("/")[-1]]
    with pytest.raises(nseapp.InputError, match="nseapp fetch wmap9"):
        nseapp.load_run("wmap9")
    assert "wmap9" not in Access("quick").scenarios
    faults.clear()
    assert fetch() == 0 and sum("9yr_Q_v5" in path for path in requests) == 1


@pytest.mark.slow
def test_once_fetched_it_is_a_preset_that_needs_no_network(mirror, tmp_path):
    fetch, _, requests = mirror
    assert fetch() == 0
    next((tmp_path / "wmap9").glob("*W_v5.fits")).write_bytes(b"SIMPLE  = damaged since")
    count = len(requests)
    assert fetch() == 0 and len(requests) == count + 1
    settings = Access("quick").scenarios["wmap9"]
    result = nseapp.estimate(
        settings.replace(bands=[[101, 140], [351, 450]], spectrum="wmap5", errors="analytic")
    )
    assert result.warnings == () and len(requests) == count + 1
    for spectrum in result.values():
        assert np.abs((spectrum.dl - result.theory) / spectrum.dl_error).max() < 3.5


@pytest.mark.slow
def test_the_last_lesson_turns_to_the_fetched_sky(mirror, monkeypatch):
    assert mirror[0]() == 0
    fetched = nseapp.load_run("wmap9")
    fewer = fetched.replace(bands=fetched.bands[13:18:2], errors="analytic")
    monkeypatch.setattr(runs, "load_run", {"wmap9": fewer}.get)
    near, far = (runs.real_sky(dark_matter) for dark_matter in (0.11, 0.07))
    assert near.panels[0].title == "The real sky" and "NASA/WMAP" in near.panels[0].key
    chi2 = [float(scene.numbers["chi2"].replace(",", "")) for scene in (near, far)]
    assert chi2[0] < chi2[1] / 5

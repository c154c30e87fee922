"""Networks on the British National Grid, findings on them, and a tile server on loopback."""

import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from matplotlib.image import imsave

from leakloc.hydraulics.epanet.loading import load_network

# The Ordnance Survey's worked example, Caister water tower, and where it is in ETRS89, which is within 1 m of WGS 84.
TOWER, TOWER_DEGREES = (651409.903, 313177.270), (1.716074, 52.658008)


def grid_text(side, *, prefix="", coordinates=True):
    """A square of streets 100 m long. Node N0_0 is at the tower; pipe Ex_y runs east from Nx_y, and Ux_y north."""
    cells = [(x, y) for x in range(side) for y in range(side)]
    pipes = [f"{prefix}E{x}_{y} N{x}_{y} N{x + 1}_{y}" for x, y in cells if x + 1 < side]
    pipes += [f"{prefix}U{x}_{y} N{x}_{y} N{x}_{y + 1}" for x, y in cells if y + 1 < side]
    places = [f"N{x}_{y} {TOWER[0] + 100 * x} {TOWER[1] + 100 * y}" for x, y in cells]
    sections = {
        "JUNCTIONS": [f"N{x}_{y} 0 0.5" for x, y in cells[1:]],
        "RESERVOIRS": ["N0_0 40"],
        "PIPES": [f"{pipe} 100 100 120" for pipe in pipes],
        "OPTIONS": ["UNITS LPS"],
        "COORDINATES": places if coordinates else [],
    }
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())


def network_of(text, folder):
    (folder / "grid.inp").write_text(text)
    return load_network(folder / "grid.inp")


def result_with(probabilities, area=None, **fields):
    candidates = [{"pipe": pipe, "probability": share, "position_m": 25.0} for pipe, share in probabilities.items()]
    return {
        "verdict": "leak",
        "leak_probability": 0.99,
        "flow_lps": 1.5,
        "candidates": candidates,
        "search_area": {"pipes": area or list(probabilities)},
    } | fields


@contextmanager
def tile_server():
    """It has the address `template`, and notes each tile `asked` for as (z, x, y)."""
    picture = io.BytesIO()
    imsave(picture, [[255 if min(x, y) % 64 < 8 else 225 for x in range(256)] for y in range(256)], cmap="gray", vmin=0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(tuple(map(int, self.path.removesuffix(".png").split("/")[1:])))
            self.send_response(200)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            self.wfile.write(picture.getvalue())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.template = server.url + "/{z}/{x}/{y}.png"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()

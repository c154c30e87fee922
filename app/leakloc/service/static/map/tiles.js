// The street map under the network. Without a tile address from the operator, nothing is asked of any other server.
import { el } from "../kit/dom.js";
import { WORLD } from "./network.js";

const TILE_PX = 256;

export class TileLayer {
  #images = new Map();

  /** `source` is the service's `tiles`. `onProblem(failed)` says whether the tiles in view all failed to load. */
  constructor(holder, source, onProblem) {
    Object.assign(this, { holder, source, onProblem });
  }

  /** `view` is in Web Mercator. With none, the layer is emptied. */
  show(view, [width, height]) {
    const wanted = new Set();
    if (view) {
      const world = WORLD * view.scale;
      const zoom = Math.min(Math.max(Math.round(Math.log2(world / TILE_PX)), 0), this.source.max_zoom);
      const [across, size] = [2 ** zoom, world / 2 ** zoom];
      const [left, top] = [world / 2 + view.x * view.scale - width / 2, world / 2 - view.y * view.scale - height / 2];
      for (let row = Math.max(Math.floor(top / size), 0); row < Math.min((top + height) / size, across); row++) {
        for (let column = Math.floor(left / size); column < (left + width) / size; column++) {
          const key = `${zoom}/${column}/${row}`;
          wanted.add(key);
          if (!this.#images.has(key)) this.#images.set(key, this.#load(zoom, (column + across) % across, row));
          // Half a pixel too large, or seams would show.
          this.#images.get(key).style.transform = `translate(${column * size - left}px, ${row * size - top}px) scale(${(size + 0.5) / TILE_PX})`;
        }
      }
    }
    for (const [key, image] of this.#images) {
      if (wanted.has(key)) continue;
      this.#images.delete(key);
      image.remove();
    }
  }

  #load(z, x, y) {
    const src = this.source.url.replace(/\{([zxy])\}/g, (_, part) => ({ z, x, y })[part]);
    const report = () => this.onProblem(this.#images.size > 0 && [...this.#images.values()].every((image) => image.hidden));
    const onerror = ({ target }) => ((target.hidden = true), report());
    return this.holder.appendChild(el("img", { src, alt: "", width: TILE_PX, height: TILE_PX, onload: report, onerror }));
  }
}

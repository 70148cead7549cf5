// Station names in readable type, for when the map is too small for those in the boxes. Trouble and machines come first.

import { $, show, svg } from "./dom.js";

const HEIGHT = 12, CELL = 4, MOST = 150, MOST_TRIED = 1500, SIGN = 22;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "600 10.5px system-ui";

// Which parts of the screen are taken, in small squares.
class Taken extends Set {
  *squares({ x, y, width, height }) {
    for (let column = Math.round((x - width / 2) / CELL); column < Math.round((x + width / 2) / CELL); column++) {
      for (let row = Math.round((y - height / 2) / CELL); row < Math.round((y + height / 2) / CELL); row++) yield column * 4096 + row;
    }
  }
  take(box) { for (const square of this.squares(box)) this.add(square); }
  count(box) { return [...this.squares(box)].filter(square => this.has(square)).length; }
}

// Each station has its box on the screen, a `name`, an `id` and a `rank`: 3 for trouble, 2 for a machine, and so on.
export function showLabels(stations, screen) {
  const inside = box => box.x >= box.width / 2 && box.x <= screen.width - box.width / 2 && box.y > 0 && box.y < screen.height;
  const seen = stations.filter(inside).sort((a, b) => b.rank - a.rank).slice(0, MOST_TRIED);
  const boxes = new Taken(), labels = new Taken(), texts = [];
  for (const box of seen) {
    boxes.take(box);
    if (box.signed) labels.take({ x: box.x + box.width / 2 + 3, y: box.y - box.height / 2 - 5, width: SIGN - 6, height: SIGN - 6 });
  }
  for (const box of seen) {
    const width = ruler.measureText(box.name).width, fits = width <= box.width + 4 && box.height >= HEIGHT - 2;
    const across = (box.width + width) / 2 + 4, down = (box.height + HEIGHT) / 2 + 1;
    const spots = (fits ? [[0, 0]] : [[0, down], [0, -down], [across, 0], [-across, 0]])
      .map(([right, below]) => ({ x: box.x + right, y: box.y + below, width, height: HEIGHT }))
      .filter(spot => fits || (inside(spot) && !labels.count({ ...spot, width: width + (box.rank ? 4 : 40), height: HEIGHT + (box.rank ? 0 : 44) })))
      .map(spot => ({ ...spot, hides: fits ? 0 : boxes.count(spot) }))
      .filter(spot => box.rank || !spot.hides);
    const [best] = spots.sort((a, b) => a.hides - b.hides);
    if (!best) continue;
    labels.take(best);
    const kind = `${fits ? "within" : ""} ${box.rank || fits ? "" : "minor"}`;
    if (texts.push(svg("text", { x: best.x.toFixed(1), y: (best.y + 3.7).toFixed(1), class: kind }, box.name)) === MOST) break;
  }
  show($("labels"), texts);
}

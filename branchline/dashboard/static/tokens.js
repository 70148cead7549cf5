// Products on the map, gliding from where they were to where they are.

import { $, show, svg } from "./dom.js";
import { linkBetween, pointOn, stations } from "./map.js";
import { productShape } from "./signs.js";

const GLIDE = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 380;
const MOST_NAMED = 60;
const tokens = new Map();
let gliding = false;

// A product rests on the upper edge of its station, where it hides no text.
function restingPlace(id, rank) {
  const { x, y, width, height } = stations.get(id);
  return { x: x - width / 2 + 11 + 13 * rank, y: y - height / 2 - 3 };
}

function glide() {
  gliding = false;
  for (const token of tokens.values()) {
    if (token.began === null) continue;
    const share = Math.min(1, (performance.now() - token.began) / GLIDE), t = share * share * (3 - 2 * share);
    const blend = axis => token.from[axis] + (token.to[axis] - token.from[axis]) * t + token.bow[axis] * 4 * t * (1 - t);
    token.now = { x: blend("x"), y: blend("y") };
    token.element.setAttribute("transform", `translate(${token.now.x} ${token.now.y})`);
    if (share < 1) gliding = true;
    else token.began = null;
  }
  if (gliding) requestAnimationFrame(glide);
}

// How far the middle of a link lies off the straight line.
function bowOf(link) {
  if (!link) return { x: 0, y: 0 };
  const [first, middle, last] = [0, 0.5, 1].map(t => pointOn(link, t));
  return { x: middle.x - (first.x + last.x) / 2, y: middle.y - (first.y + last.y) / 2 };
}

export function update(frame, chosen) {
  const present = new Set(), ranks = new Map(), beside = frame.tokens.find(each => each.id === chosen && !each.progress)?.at;
  for (const { id, activity, at, to, progress } of frame.tokens.filter(each => stations.has(each.at))) {
    const link = progress > 0 && linkBetween(at, to), rank = ranks.get(at) ?? 0;
    if (!link) ranks.set(at, rank + 1);
    const place = link ? pointOn(link, Math.max(0.3, progress)) : restingPlace(at, Math.min(rank, 3));
    if (!tokens.has(id)) {
      const element = $("tokens").appendChild(svg("g", { class: "token", "data-do": "product", "data-id": id }));
      tokens.set(id, { element, now: place, to: {} });
    }
    const token = tokens.get(id);
    if (token.to.x !== place.x || token.to.y !== place.y) {
      const bow = bowOf(!token.onLink && linkBetween(token.at, at));
      Object.assign(token, { from: token.now, to: place, bow, at, onLink: Boolean(link), began: performance.now() });
    }
    const named = id === chosen || (!rank && (link || at !== beside) && activity !== "queued" && frame.tokens.length <= MOST_NAMED), look = `${activity} ${named} ${id === chosen}`;
    if (token.look !== look) {
      token.look = look;
      show(token.element, svg("title", {}, `${id}: ${activity}`), svg("g", { class: `enlarged ${id === chosen ? "chosen" : ""}` },
        id === chosen && svg("circle", { r: 13, class: "halo" }), productShape(activity),
        named && svg("text", { x: -7, y: id === chosen ? -17 : -12 }, id.length > 16 ? `${id.slice(0, 15)}…` : id)));
    }
    present.add(id);
  }
  for (const [id, token] of tokens) {
    if (present.has(id)) continue;
    token.element.remove();
    tokens.delete(id);
  }
  if (!gliding) glide();
}

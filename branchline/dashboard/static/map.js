// The plant: stations, links, their health, and the chosen product's routes or what the chosen resource serves.

import { fit, onMove } from "./camera.js";
import { $, html, show, svg } from "./dom.js";
import { showLabels } from "./labels.js";
import { KINDS, icon, productShape, sign, signOf } from "./signs.js";

const LABEL_PAUSE = 60;
export const stations = new Map();
export const resources = new Map();
export const limits = { products: null };
const links = new Map();
const linksByName = new Map();
const key = (source, target) => `${source}\n${target}`;
export const linkBetween = (source, target) => links.get(key(source, target));

const arrow = (link, kind) =>
  svg("g", { class: `link ${kind} ${link.standby ? "standby" : ""}` },
    svg("path", { d: link.shaft, class: "shaft" }), svg("path", { d: link.head, class: "head" }));

function box({ station, x, y, width, height, name, notes }) {
  const operations = Array.isArray(station.operations) ? station.operations : Object.keys(station.operations);
  const about = [station.id, station.label, operations.join(", ")].filter(Boolean).join(" · ");
  const kind = station.standby ? "standby" : operations.length || station.capacity === "unlimited" ? "works" : "";
  return svg("g", { class: `station ${kind}`, transform: `translate(${x} ${y})`, "data-do": "press", "data-id": station.id, role: "button" },
    svg("title", {}, about),
    svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 7 }),
    svg("text", { y: 17.5 - height / 2, class: "name" }, name),
    notes.map((note, index) => svg("text", { y: 30 + 12 * index - height / 2 }, note)));
}

export function draw(drawing) {
  stations.clear();
  links.clear();
  linksByName.clear();
  resources.clear();
  for (const resource of drawing.resources) resources.set(resource.id, resource);
  limits.products = drawing.max_products;
  limits.dispatch = drawing.dispatch;
  $("recipe-names").replaceChildren(...drawing.recipes.map(name => new Option(name)));
  $("recipe-field").hidden = drawing.recipes.length === 0;
  for (const id of ["stations", "links", "station-names"]) $(id).replaceChildren();
  for (const shape of drawing.stations) {
    stations.set(shape.station.id, { ...shape, element: $("stations").appendChild(box(shape)) });
    $("station-names").append(html("option", { value: shape.station.id }, shape.station.label));
  }
  for (const link of drawing.links) {
    links.set(key(link.source, link.target), link);
    linksByName.set(`${link.source}->${link.target}`, link);
    $("links").append(arrow(link, ""));
  }
  fit(drawing.bounds);
}

export function pointOn(link, t) {
  const first = stations.get(link.source), last = stations.get(link.target);
  const blend = (a, b, c) => (1 - t) ** 2 * a + 2 * t * (1 - t) * b + t ** 2 * c;
  return { x: blend(first.x, link.bend[0], last.x), y: blend(first.y, link.bend[1], last.y) };
}

const placed = (x, y, attributes, content) =>
  svg("g", { transform: `translate(${x} ${y})`, ...attributes }, svg("g", { class: "enlarged" }, content));

let view = null, labelsDue = false;

function relabel() {
  if (labelsDue) return;
  labelsDue = true;
  setTimeout(() => {
    labelsDue = false;
    const boxes = view?.far ? [...stations.values()].map(shape => ({
      ...view.onScreen(shape), width: shape.width * view.scale, height: shape.height * view.scale,
      name: shape.name, signed: shape.signed, rank: shape.signed || shape.chosen ? 3 : shape.prominence,
    })) : [];
    showLabels(boxes, view);
  }, LABEL_PAUSE);
}

onMove(fresh => {
  view = fresh;
  show($("labels"));
  relabel();
});

export function update(frame, chosen) {
  const resource = resources.get(chosen), served = new Set([chosen, ...resource?.stations ?? []]);
  const marks = (resource?.links ?? []).map(name => arrow(linksByName.get(name), "planned"));
  for (const [id, shape] of stations) {
    const trouble = frame.stations.get(id), kind = signOf(trouble), count = frame.occupancy.get(id) ?? 0;
    const { element, station } = shape, look = `${kind} ${count} ${served.has(id)}`;
    if (shape.look !== look) {
      if (shape.signed !== (kind !== "up") || shape.chosen !== served.has(id)) relabel();
      Object.assign(shape, { look, signed: kind !== "up", chosen: served.has(id) });
      element.dataset.health = kind;
      element.classList.toggle("occupied", count > 0);
      element.classList.toggle("chosen", served.has(id));
      element.setAttribute("aria-label", `${id}: ${kind}, holds ${count}`);
    }
    const right = shape.x + shape.width / 2;
    if (kind !== "up") marks.push(placed(right - 2, shape.y - shape.height / 2 + 1, { "data-do": "press", "data-id": id }, sign(kind)));
    if (frame.queues.has(id)) {
      marks.push(placed(shape.x, shape.y + shape.height / 2, {}, svg("text", { class: "queue" }, `${frame.queues.get(id)} queued`)));
    } else if (count && station.capacity !== 1) {
      const text = station.capacity === "unlimited" ? count : `${count}/${station.capacity}`;
      marks.push(svg("text", { x: right, y: shape.y + shape.height / 2 + 13, class: "count" }, text));
    }
    for (const link of (trouble?.links_down ?? []).map(target => linkBetween(id, target)).filter(Boolean)) {
      const middle = pointOn(link, 0.5);
      marks.push(arrow(link, "broken"), placed(middle.x, middle.y, {}, sign("down")));
    }
  }
  show($("marks"), marks);
}

export function showRoutes(why) {
  const along = (route, kind) =>
    route.slice(1).map((target, index) => linkBetween(route[index], target)).filter(Boolean).map(link => arrow(link, kind));
  show($("routes"), why && [
    why.options.filter(option => option.kind !== "plan").map(option => along(option.route, "other")),
    along(why.product.path, "past"),
    along(why.product.route, "planned"),
  ]);
}

const entry = (picture, text) => html("span", {}, icon(picture), text);
const line = kind => arrow({ shaft: "M-12 0h24", head: "", standby: kind === "standby" }, kind);
show($("legend"),
  entry(productShape("moving"), "product"), ["waiting", "queued", "blocked"].map(activity => entry(productShape(activity), activity)),
  KINDS.map(kind => entry(sign(kind), kind === "contents" ? "wrong contents" : kind)),
  entry(line("standby"), "standby"), entry(line("past"), "path"), entry(line("planned"), "plan"), entry(line("other"), "other way"));

// The counters, lists and charts round the map.

import { $, html, nameButton, nothing, show, svg } from "./dom.js";
import { clock, duration, number } from "./format.js";
import { limits, resources } from "./map.js";
import { kindOf } from "./signs.js";

const MOST_RESOURCES = 100;
const PLOT = { left: 52, right: 8, top: 8, bottom: 18 };

export const stateOf = ({ status, activity }) => (status === "running" ? activity : status);

function chart(element, series, valueOf, label) {
  const { width, height } = element.getBoundingClientRect(), points = series.filter(point => valueOf(point) !== null);
  if (points.length < 2) return show(element, svg("text", { x: 0, y: 18 }, "Too few deliveries so far."));
  const highest = Math.max(...points.map(valueOf)) || 1, magnitude = 10 ** Math.floor(Math.log10(highest));
  const top = magnitude * [1, 1.5, 2, 3, 4, 6, 8, 10].find(step => step * magnitude >= highest * 0.9999);
  const first = series[0].time, last = series.at(-1).time, floor = height - PLOT.bottom, right = width - PLOT.right;
  const x = time => (PLOT.left + (right - PLOT.left) * (time - first) / (last - first)).toFixed(1);
  const y = value => (floor - (floor - PLOT.top) * value / top).toFixed(1);
  const line = `M${points.map(point => `${x(point.time)} ${y(valueOf(point))}`).join("L")}`;
  show(element,
    [0, top / 2, top].map(value => [
      svg("path", { class: "grid", d: `M${PLOT.left} ${y(value)}H${right}` }),
      svg("text", { x: PLOT.left - 6, y: y(value), dy: 4, "text-anchor": "end" }, label(value)),
    ]),
    svg("path", { class: "area", d: `${line}V${floor}H${x(points[0].time)}z` }), svg("path", { class: "line", d: line }),
    svg("text", { x: PLOT.left, y: height - 3 }, clock(first)),
    svg("text", { x: right, y: height - 3, "text-anchor": "end" }, clock(last)));
}

function charts({ series }) {
  const rate = series.findLast(point => point.settled), leadTime = series.findLast(point => point.lead_time !== null)?.lead_time;
  chart($("throughput"), series, point => (point.settled ? 3600 * point.throughput : null), number);
  const [unit, size] = series.some(point => point.lead_time >= 120) ? ["min", 60] : ["s", 1];
  chart($("lead-time"), series, point => point.lead_time && point.lead_time / size, value => `${number(value)} ${unit}`);
  show($("throughput-now"), rate && [`${number(3600 * rate.throughput, 3)} an hour`, html("small", {}, ` over ${duration(rate.window)}`)]);
  show($("lead-time-now"), leadTime !== undefined && duration(leadTime));
}

function listResources({ stations, held }) {
  const urgency = id => 2 * stations.has(id) + (resources.size > MOST_RESOURCES && held.has(id));
  const listed = [...resources.keys()].sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_RESOURCES);
  $("resource-box").hidden = !resources.size;
  show($("resource-count"), resources.size > listed.length && `${listed.length} of ${resources.size}`);
  show($("resources"), listed.map(id => html("li", {},
    nameButton("station", id), html("span", {}, held.has(id) ? `held by ${held.get(id).join(", ")}` : "free"),
    html("span", { class: `pill ${kindOf(stations.get(id))}` }, kindOf(stations.get(id))))));
}

const PLACE = { moving: " to ", waiting: ", for ", queued: ", for " };
export const place = ({ activity, at, to }) => at && `${activity !== "moving" ? "at " : to ? "" : "through "}${at}${to && PLACE[activity] ? PLACE[activity] + to : ""}`;

export function update(frame) {
  const { queued = 0, moving = 0, working = 0, waiting = 0, blocked = 0 } = frame.activities;
  const { scrapped } = frame.counts, total = Object.values(frame.counts).reduce((sum, count) => sum + count, 0);
  show($("counts"), Object.entries({ queued, active: moving + working, waiting, blocked, delivered: frame.delivered, ...(scrapped && { scrapped }) }).map(([name, count]) =>
    html("div", { class: name === "blocked" && count > 0 && "serious" }, html("dt", {}, name), html("dd", {}, number(count, 9)))),
    limits.products && html("div", {}, html("dt", {}, "inside"), html("dd", {}, `${frame.inside}/${limits.products}`)));
  show($("product-count"), total > frame.products.length && `${frame.products.length} of ${number(total, 9)}`);
  show($("products"), frame.products.length ? frame.products.map(product => html("li", {},
    nameButton("product", product.id), html("span", {}, place(product)),
    html("span", { class: `pill ${stateOf(product)}` }, stateOf(product)))) : nothing("None."));
  listResources(frame);
  charts(frame);
}

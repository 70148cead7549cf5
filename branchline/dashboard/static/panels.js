// The counters, lists and charts round the map.

import { $, html, show, svg } from "./dom.js";
import { clock, duration, number } from "./format.js";
import { limits, resources } from "./map.js";
import { icon, kindOf, productShape, sign } from "./signs.js";

const SERIOUS = new Set(["failure", "link_failure", "blocked", "held", "expired", "rejected"]);
const MOST_RESOURCES = 100;
const PLOT = { left: 44, right: 8, top: 8, bottom: 18 };

const nothing = text => html("li", { class: "nothing" }, text);
const name = (action, id) => html("button", { class: "name", "data-do": action, "data-id": id }, id);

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

function history({ series, events }) {
  // The mean of several steps, as in one step a slow plant delivers either one product or none.
  const smooth = series.map((point, index) => {
    const recent = series.slice(Math.max(0, index - 5), index + 1);
    return { ...point, hourly: 3600 * recent.reduce((sum, each) => sum + each.throughput, 0) / recent.length };
  });
  const leadTime = series.findLast(point => point.lead_time !== null)?.lead_time;
  chart($("throughput"), smooth, point => point.hourly, number);
  chart($("lead-time"), series, point => point.lead_time, value => `${number(value)} s`);
  show($("throughput-now"), smooth.length > 0 && `${number(smooth.at(-1).hourly, 3)} an hour`);
  show($("lead-time-now"), leadTime !== undefined && duration(leadTime));
  show($("events"), events.length ? events.map(event => html("li", { title: event.detail },
    html("time", {}, clock(event.time)),
    event.product ? name("product", event.product) : event.station && name("station", event.station),
    html("b", { class: SERIOUS.has(event.kind) && "serious" }, event.kind.replace("_", " ")),
    html("span", {}, event.product && event.station && `at ${event.station}${event.detail && ": "}`, event.detail))) : nothing("None so far."));
}

function listResources({ stations, held }) {
  const urgency = id => 2 * stations.has(id) + (resources.size > MOST_RESOURCES && held.has(id));
  const listed = [...resources.keys()].sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_RESOURCES);
  $("resource-box").hidden = !resources.size;
  show($("resource-count"), resources.size > listed.length && `${listed.length} of ${resources.size}`);
  show($("resources"), listed.map(id => html("li", {},
    name("station", id), html("span", {}, held.has(id) ? `held by ${held.get(id).join(", ")}` : "free"),
    html("span", { class: `pill ${kindOf(stations.get(id))}` }, kindOf(stations.get(id))))));
}

export function update(frame) {
  const counts = { ...frame.counts, delivered: frame.delivered };
  const total = Object.values(frame.counts).reduce((sum, count) => sum + count, 0);
  show($("counts"), ["queued", "running", "blocked", "delivered"].map(status =>
    html("div", { class: status === "blocked" && counts.blocked > 0 && "serious" }, html("dt", {}, status), html("dd", {}, number(counts[status] ?? 0, 9)))),
    limits.products && html("div", {}, html("dt", {}, "inside"), html("dd", {}, `${frame.inside}/${limits.products}`)));
  show($("alarm-count"), frame.alarm_count > 0 && frame.alarm_count);
  show($("alarms"), frame.alarms.length ? frame.alarms.map(alarm => {
    const kind = alarm.station ? kindOf(frame.stations.get(alarm.station)).replace("up", "down") : "degraded";
    return html("li", { class: alarm.severity }, icon(alarm.product ? productShape("blocked") : sign(kind)),
      html("span", {}, alarm.product ? name("product", alarm.product) : alarm.station && name("station", alarm.station), " ", alarm.text));
  }) : nothing(frame.stale ? "Not known." : "None."));
  show($("product-count"), total > frame.products.length && `${frame.products.length} of ${number(total, 9)}`);
  show($("products"), frame.products.length ? frame.products.map(product => html("li", {},
    name("product", product.id), html("span", {}, product.at && `at ${product.at}`),
    html("span", { class: `pill ${product.status}` }, product.status))) : nothing("None."));
  listResources(frame);
  history(frame);
}

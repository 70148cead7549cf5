// The panel for the chosen product, station or resource.

import { html, nameButton } from "./dom.js";
import { shares, timeline } from "./bars.js";
import { clock, duration, number } from "./format.js";
import { limits, resources } from "./map.js";
import { stateOf } from "./panels.js";
import { kindOf } from "./signs.js";

const LONGEST_ROUTE = 14;

const button = (action, id, text, kind = "") => html("button", { "data-do": action, "data-id": id, class: `acts ${kind}` }, text);
const fact = (name, ...value) => [html("dt", {}, name), html("dd", {}, value)];
const heading = (id, state) => html("div", { class: "title" },
  html("h2", {}, id), html("span", { class: `pill ${state}` }, state),
  html("button", { "data-do": "unchoose", "aria-label": "Close", class: "close" }, "×"));

const named = steps => steps.map(step => step.do ?? step).join(", ");

function operations({ operations }) {
  const entries = Array.isArray(operations) ? operations.map(name => [name, null]) : Object.entries(operations);
  return entries.length > 0 && fact("Operations", entries.map(([name, time]) => (time === null ? name : `${name} ${duration(time)}`)).join(", "));
}

function setup({ setup }) {
  const times = typeof setup === "number" ? [setup] : Object.values(setup).flatMap(Object.values), some = times.filter(Boolean);
  const ends = new Set([some.reduce((a, b) => Math.min(a, b), Infinity), some.reduce((a, b) => Math.max(a, b), 0)]);
  return some.length > 0 && fact("Set-up", `${[...ends].map(time => duration(time)).join(" to ")}, when the type changes`);
}

function chain(ids, most = LONGEST_ROUTE) {
  const shown = ids.length > most ? [...ids.slice(0, most / 2), "…", ...ids.slice(-most / 2)] : ids;
  return shown.map((id, index) => [index > 0 && html("i", {}, " › "), html("span", id === "…" ? { title: ids.join(" ") } : {}, id)]);
}

function options({ options, choice_at }) {
  const chances = options.some(option => option.chance !== null);
  const headers = ["Price", "κ", "V", chances && "Through"].filter(Boolean);
  return html("table", { id: "options" },
    html("tr", {}, html("th", {}, `Choice at ${choice_at}`), headers.map(text => html("th", {}, text))),
    options.map(option => html("tr", { class: option.kind },
      html("td", {}, html("b", {}, option.kind === "standby" ? "standby, if needed" : option.kind), html("small", {}, chain(option.route.slice(1), 10))),
      [number(option.price), number(option.kappa, 3), number(option.value), chances && `${number(option.chance * 100)}%`]
        .filter(Boolean).map(text => html("td", {}, text)))));
}

// The times that decided its latest choice, under the policy forecast.
function times({ at, time, options }, now) {
  const known = seconds => (seconds === null ? "unknown" : duration(Math.round(seconds * 10) / 10));
  const signed = seconds => (seconds < 0 ? `−${known(-seconds)}` : known(seconds));
  const columns = [
    ["Price", each => number(each.price)],
    ["Way", each => known(each.seconds)],
    ["Waits", each => known(each.waiting)],
    options.some(each => each.risk) && ["Risk", each => known(each.risk)],
    options.some(each => each.others !== 0) && ["Costs others", each => signed(each.others)],
    options.some(each => each.last_finish !== null) && ["All done", each => known(each.last_finish)],
  ].filter(Boolean);
  return html("table", { id: "options" },
    html("tr", {}, html("th", {}, `Choice at ${at}, ${clock(time, now)}`), columns.map(([title]) => html("th", {}, title))),
    options.map((option, index) => html("tr", { class: index ? "runner-up" : "plan" },
      html("td", {}, html("b", {}, index ? "runner-up" : "chosen"), html("small", {}, chain(option.route.slice(1), 6))),
      columns.map(([, text]) => html("td", {}, text(option))))));
}

function remedy({ freed_by, in_the_way, product }) {
  const obstructed = product.waiting?.obstructed ?? [];
  if (obstructed.length) return fact("Freed by", `clearing ${obstructed.join(", ")}${in_the_way.length > obstructed.length ? ", and perhaps a repair" : ""}`);
  if (freed_by.length) return fact("Freed by", `repairing ${freed_by.join(" or ")}`);
  return in_the_way.length > 0 && fact("Freed by", `more than one repair, among ${in_the_way.join(", ")}`);
}

export function productDetail(why, { spells }, now) {
  const { product } = why, { order, id } = product, open = product.finished === null || product.inside;
  const { kind, resource, behind } = product.waiting ?? {}, held = kind === "operator";
  const present = spells.at(-1)?.end === null ? spells.at(-1) : null;
  return [
    heading(id, stateOf({ status: product.status, activity: present?.activity })),
    open && html("menu", {}, button("locate", id, "Say where it is", held && "primary"), button("cancel", id, "Cancel order")),
    html("dl", {},
      why.waits_for ? fact("Waits for", html("strong", {}, why.waits_for)) : product.reason && fact("Reason", product.reason),
      resources.has(resource) && fact("Resource", nameButton("station", resource)),
      behind && fact("Behind", nameButton("product", behind)),
      why.waits_for && present && fact("Since", `${clock(present.start, now)}, for ${duration(Math.max(0, Math.round(now - present.start)))}`),
      remedy(why),
      why.expected_finish !== null && fact("Expected finish", `${clock(why.expected_finish, now)}, in ${duration(Math.max(0, Math.round(why.expected_finish - now)))}`),
      fact("Order", `${order.recipe ? `${order.recipe}: ` : ""}${named(order.steps)}, by ${order.policy}`),
      order.type && order.type !== order.recipe && fact("Type", order.type),
      order.carrier && fact("Carrier", order.carrier),
      product.rework.length > 0 && product.finished === null && fact("Rework", named(product.rework)),
      product.path.length > 0 && fact("Path", chain(product.path)),
      product.route.length > 1 && fact("Plan", chain(product.route)),
      why.stretches.length > 0 && fact("Committed", why.stretches.slice(0, 12).map(each => html("span", { class: "stretch" }, chain(each, 10))), why.stretches.length > 12 && "…"),
      product.value !== null && fact("Worth", `price ${number(product.price)}, κ ${number(product.kappa, 3)}, V ${number(product.value)}`),
      product.status === "delivered" && fact("Lead time", duration(product.finished - product.accepted))),
    timeline(spells, now),
    product.choice?.options.length > 1 ? times(product.choice, now)
      : why.options.length > 0 ? options(why) : why.stretches.length === 1 && html("p", { class: "nothing" }, "There is no other way from here."),
  ];
}

function controls(id, frame, serving = []) {
  const { simulation, stations } = frame, maintained = stations.get(id)?.maintenance;
  // A station that is out only with its resource comes back with it.
  const cause = serving.find(each => stations.get(id)?.reason === `maintenance of the resource ${each}`);
  return html("menu", {},
    simulation && (simulation.failed.includes(id) ? button("repair", id, "Repair", "primary") : button("fail", id, "Fail", "danger")),
    maintained && !cause ? button("reinstate", id, "Put back in use", "primary") : button("maintain", id, "Take out for maintenance"));
}

export function resourceDetail({ id, stations, links, capacity, shared }, frame) {
  const trouble = frame.stations.get(id), held = frame.held.get(id) ?? [];
  const some = names => names.slice(0, LONGEST_ROUTE).join(", ") + (names.length > LONGEST_ROUTE ? ", …" : "");
  return [
    heading(id, kindOf(trouble)),
    controls(id, frame),
    html("dl", {},
      trouble?.reason && fact("Reason", html("strong", {}, trouble.reason)),
      fact("Takes", `${capacity} ${shared ? "direction" : "product"}${capacity > 1 ? "s" : ""} at a time`),
      fact("Held by", held.length ? held.map(product => nameButton("product", product)) : "nobody"),
      stations.length > 0 && fact("Stations", some(stations)),
      links.length > 0 && fact("Links", some(links))),
  ];
}

export function stationDetail(station, frame, health, figures) {
  const { id } = station, trouble = frame.stations.get(id), count = frame.occupancy.get(id) ?? 0;
  const inside = frame.tokens.filter(token => token.at === id);
  const serving = [...resources.values()].filter(each => each.stations.includes(id)).map(each => each.id);
  const rules = [station.queue === "fifo" && "first in, first out", !station.through && "entered only for a step", !station.halt && "no halting"].filter(Boolean);
  const dispatch = station.dispatch ?? limits.dispatch;
  const mtbf = health?.mtbf ?? station.mtbf, mttr = health?.mttr ?? station.mttr;
  return [
    heading(id, kindOf(trouble)),
    controls(id, frame, serving),
    html("dl", {},
      station.label && fact("Label", station.label),
      trouble?.reason && fact("Reason", html("strong", {}, trouble.reason)),
      trouble?.alarm && fact("Alarm", html("strong", {}, trouble.alarm)),
      health?.back_at && fact("Expected back", clock(health.back_at, frame.time)),
      trouble?.equipment && fact("Equipment", trouble.equipment),
      trouble?.links_down.length > 0 && fact("Links down", trouble.links_down.join(", ")),
      operations(station),
      setup(station),
      figures.set_up_for && fact("Set up for", figures.set_up_for),
      station.batch && fact("Batch", `starts when full, or after ${duration(station.batch.wait)}`),
      dispatch !== "fifo" && fact("Dispatch", dispatch),
      fact("Holds", `${count} of ${station.capacity} `,
        inside.map(token => nameButton("product", token.id))),
      rules.length > 0 && fact("Traffic", rules.join("; ")),
      serving.length > 0 && fact("Resources", serving.map(each => nameButton("station", each))),
      fact("Visit", `${duration(station.duration)}, price ${number(station.price)}${station.standby ? ", standby" : ""}`),
      health && fact("Failures", [health.failures, mtbf && `MTBF ${duration(mtbf)}`, mttr && `MTTR ${duration(mttr)}`].filter(each => each !== null).join(", "))),
    shares(figures),
  ];
}

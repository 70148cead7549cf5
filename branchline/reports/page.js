// The charts and the journeys. Text only ever becomes text nodes, so none of it can be markup.
"use strict";

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent), end = data.duration || 1;
const AXIS = 22, RIGHT = 8, LISTED = 200, MOST_LANES = 400;
const TICKS = [0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400];
const rootStyle = getComputedStyle(document.documentElement), colours = new Map();
const colour = name => colours.get(name) ?? colours.set(name, rootStyle.getPropertyValue(`--${name}`)).get(name);
let from = 0, to = end, chosen = null, dragged = null;

function html(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat());
  return element;
}

// Returns a function that writes these times, all in one unit. The rule is that of `unit_for` in summary.py.
function unitFor(column) {
  const times = column.filter(seconds => seconds >= 1e-6);
  const shortest = times.reduce((a, b) => Math.min(a, b), Infinity), longest = times.reduce((a, b) => Math.max(a, b), 0);
  const [size, unit] = longest >= 7200 && (shortest >= 360 || longest >= 600000) ? [3600, "h"]
    : longest >= 120 && (shortest >= 6 || longest >= 1000) ? [60, "min"] : [1, "s"];
  return seconds => {
    if (seconds === null) return "-";
    const value = seconds / size, digits = value < 10 ? 2 : value < 100 ? 1 : 0;
    return `${seconds >= 1e-6 && value < 0.005 ? "<0.01" : value.toLocaleString("en", { maximumFractionDigits: digits })} ${unit}`;
  };
}

const span = seconds => unitFor([seconds])(seconds);

function clock(seconds) {
  if (seconds === null) return "-";
  if (end < 120) return `${Number(seconds.toFixed(2))} s`;
  const tenths = Math.round(Math.abs(seconds) * 10), two = number => String(Math.floor(number)).padStart(2, "0");
  const fraction = tenths % 10 ? `.${tenths % 10}` : "";
  return `${seconds < 0 ? "-" : ""}${Math.floor(tenths / 36000)}:${two(tenths / 600 % 60)}:${two(tenths / 10 % 60)}${fraction}`;
}

const rows = new Map(data.rows.map(([name, first]) => [name, { name: data.names[name], first, visits: [], outages: [] }]));
for (const [name, kind, start, stop] of data.outages) rows.get(name)?.outages.push({ kind, start, stop: stop ?? end });

const products = data.products.map(([id, type, status, reason, visits, released, finished, working, moving, waiting, lateness]) => {
  const product = { id, type, status, reason, released, finished, working, moving, waiting, lateness };
  product.lead = (finished ?? end) - released;
  product.visits = visits.map(([station, operations, works, approached, entered, started, ended, left, gone, ...setup]) => {
    const visit = { product, station: data.names[station], operations, works, approached, entered, started, ended, left, gone, setup };
    rows.get(station)?.visits.push(visit);
    return visit;
  });
  return product;
});

// Products that are in a station together get a lane each.
for (const row of rows.values()) {
  const freeAt = [];
  for (const [index, visit] of row.visits.sort((a, b) => a.approached - b.approached).entries()) {
    const free = freeAt.findIndex(time => time <= visit.approached);
    visit.lane = free >= 0 ? free : freeAt.length < MOST_LANES ? freeAt.length : index % MOST_LANES;
    freeAt[visit.lane] = visit.gone ?? Infinity;
  }
  row.lanes = freeAt.length || 1;
  row.height = Math.min(48, 14 + 6 * row.lanes);
}

function phases({ works, approached, entered, started, ended, left, gone, setup }) {
  return [
    ["moving", approached, entered], ["blocked", entered, started], ["setup", setup[0] ?? null, setup[1]],
    [works ? "working" : "passing", started, ended], ["blocked", ended, left], ["moving", left, gone],
  ].filter(([, start, stop]) => start !== null && (stop ?? end) > start);
}

// Clears a canvas, draws its time axis, and gives what is needed to draw on it.
function chart(canvas, height, start, stop) {
  const width = canvas.clientWidth, left = Math.min(150, width / 4), ratio = Math.min(devicePixelRatio, 16000 / height);
  canvas.style.height = `${height}px`;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d"), scale = (width - left - RIGHT) / (stop - start || 1);
  const x = time => left + (Math.min(stop, Math.max(start, time ?? end)) - start) * scale;
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  const fill = (name, first, last, top, size) => {
    pen.fillStyle = colour(name);
    pen.fillRect(x(first), top, x(last) - x(first), size);
  };
  const write = (text, at, y, align, name = "muted") => {
    Object.assign(pen, { fillStyle: colour(name), textAlign: align });
    pen.fillText(text, at, y);
  };
  const label = (text, y) => {
    let shown = text;
    for (let keep = 40; keep > 1 && pen.measureText(shown).width > left - 10; keep--) shown = `${text.slice(0, keep)}…`;
    write(shown, left - 8, y, "right", "ink");
  };
  fill("starved", start, Math.max(start, data.warmUp), AXIS, height);
  const step = TICKS.find(each => each * scale >= 75) ?? 86400 * Math.ceil(75 / scale / 86400);
  for (let count = Math.ceil(start / step); count * step <= stop; count++) {
    const at = x(count * step);
    pen.fillStyle = colour("rule");
    pen.fillRect(at, AXIS - 4, 1, height);
    if (at < width - 24) write(clock(count * step), at, 9, "center");
  }
  canvas.timeAt = offset => Math.min(stop, Math.max(start, start + (offset - left) / scale));
  return { pen, x, fill, write, label };
}

function shade({ pen, fill }, height) {
  pen.globalAlpha = 0.3;
  if (dragged) fill("muted", Math.min(...dragged), Math.max(...dragged), AXIS, height);
  pen.globalAlpha = 1;
}

const shownRows = () => [...rows.values()].filter(row => row.first || $("every-row").checked);

function drawGantt() {
  let top = AXIS;
  for (const row of shownRows()) [row.top, top] = [top, top + row.height];
  const drawing = chart($("gantt"), top, from, to), { pen, x, fill, write, label } = drawing;
  for (const row of shownRows()) {
    const lane = (row.height - 4) / row.lanes, size = lane > 4 && row.lanes > 1 ? lane - 1 : lane;
    const seen = row.visits.filter(visit => visit.approached <= to && (visit.gone ?? end) >= from);
    label(row.name, row.top + row.height / 2);
    for (const { kind, start, stop } of row.outages) if (kind === "maintenance") fill(kind, start, stop, row.top + 1, row.height - 2);
    for (const visit of seen) {
      const y = row.top + 2 + visit.lane * lane, room = x(visit.ended) - x(visit.started);
      for (const [name, start, stop] of phases(visit)) fill(name, start, stop, y, size);
      if (x(visit.gone) - x(visit.approached) > 6) pen.clearRect(x(visit.gone) - 0.7, y, 0.7, size);
      if (size > 12 && room > 24 && pen.measureText(visit.product.id).width < room - 6) {
        write(visit.product.id, x(visit.started) + 3, y + size / 2 + 1, "left", visit.works ? "starved" : "ink");
      }
    }
    const pixel = (to - from) / 600;
    for (const { kind, start, stop } of row.outages) if (kind === "failure") fill("down", start, Math.max(stop, start + pixel), row.top + 1, row.height - 2);
    Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 2 });
    for (const visit of seen.filter(each => each.product === chosen)) {
      pen.strokeRect(x(visit.approached), row.top + 2 + visit.lane * lane, x(visit.gone) - x(visit.approached), size);
    }
  }
  shade(drawing, top);
}

const countAt = (steps, time) => steps.findLast(([since]) => since <= time)?.[1] ?? 0;

function drawProgress() {
  const height = 200, drawing = chart($("progress"), height, from, to), { pen, x, fill, write } = drawing;
  const series = [["blocked", data.queued], ["working", data.inside]].map(([name, steps]) =>
    [name, [[from, countAt(steps, from)], ...steps.filter(([time]) => time > from && time < to)]]);
  const highest = series.flatMap(([, steps]) => steps).reduce((most, [, count]) => Math.max(most, count), 1);
  const step = [1, 2, 5, 10].map(each => each * 10 ** Math.max(0, Math.floor(Math.log10(highest / 5)))).find(each => each * 5 >= highest);
  const most = Math.ceil(highest / step) * step, y = count => height - 8 - count / most * (height - AXIS - 14);
  for (let count = 0; count <= most; count += step) {
    fill("rule", from, to, y(count), 1);
    write(count === most ? `${count} products` : count, x(from) - 8, y(count), "right");
  }
  for (const [name, steps] of series) {
    pen.beginPath();
    steps.forEach(([time, count], index) => {
      pen.lineTo(x(time), y(count));
      pen.lineTo(x(steps[index + 1]?.[0] ?? to), y(count));
    });
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: 1.5, lineJoin: "round" });
    pen.stroke();
  }
  shade(drawing, height);
}

function look(start, stop) {
  const length = Math.min(end, Math.max(stop - start, 0.1));
  from = Math.max(0, Math.min(start, end - length));
  to = from + length;
  drawGantt();
  drawProgress();
}

function under({ offsetX, offsetY }) {
  const time = $("gantt").timeAt(offsetX), row = shownRows().find(each => offsetY >= each.top && offsetY < each.top + each.height);
  const middle = visit => Math.abs(row.top + 2 + (visit.lane + 0.5) * (row.height - 4) / row.lanes - offsetY);
  const visit = row?.visits.filter(each => each.approached <= time && time <= (each.gone ?? end)).sort((a, b) => middle(a) - middle(b))[0];
  return { row, visit, outage: row?.outages.find(each => each.start <= time && time <= each.stop) };
}

const stayOf = visit => Math.max(0, (visit.ended ?? end) - visit.started);
const waitOf = visit => Math.max(0, (visit.left ?? end) - visit.entered - stayOf(visit));

function describe(canvas, event) {
  const time = canvas.timeAt(event.offsetX);
  if (canvas.id === "progress") return [clock(time), `${countAt(data.inside, time)} inside, ${countAt(data.queued, time)} waiting to be loaded`];
  const { row, visit, outage } = under(event);
  return [
    row ? `${row.name} at ${clock(time)}` : clock(time),
    outage && `${outage.kind} from ${clock(outage.start)}, for ${span(outage.stop - outage.start)}`,
    visit && `${visit.product.id}: ${visit.operations || "stay"} ${span(stayOf(visit))}, waiting ${span(waitOf(visit))}`,
  ];
}

for (const canvas of [$("gantt"), $("progress")]) {
  let pressed = null;
  canvas.addEventListener("pointerdown", event => {
    pressed = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", event => {
    if (pressed !== null && Math.abs(event.offsetX - pressed) > 4) {
      dragged = [canvas.timeAt(pressed), canvas.timeAt(event.offsetX)];
      look(from, to);
    }
    Object.assign($("tip"), { hidden: false, textContent: describe(canvas, event).filter(Boolean).join("\n") });
    const left = Math.max(0, Math.min(event.clientX + 12, innerWidth - 320));
    Object.assign($("tip").style, { left: `${left}px`, top: `${event.clientY + 16}px` });
  });
  canvas.addEventListener("pointerup", event => {
    const range = dragged, visit = canvas.id === "gantt" && under(event).visit;
    pressed = dragged = null;
    if (range) look(Math.min(...range), Math.max(...range));
    else if (visit) choose(visit.product);
  });
  canvas.addEventListener("pointercancel", () => { pressed = dragged = null; });
  canvas.addEventListener("pointerleave", () => { $("tip").hidden = true; });
}

const line = (tag, cells) => html("tr", {}, cells.map(cell => html(tag, {}, cell)));

function drawJourney() {
  const { id, type, status, reason, released, finished, visits } = chosen, canvas = html("canvas", {});
  const stations = [...new Set(visits.map(visit => visit.station))].slice(0, 300);
  const time = unitFor(visits.flatMap(visit => [stayOf(visit), waitOf(visit)]));
  $("journey").replaceChildren(
    html("h3", {}, `Journey of ${id}`),
    html("p", {}, `${type ? `Type ${type}. ` : ""}Ordered at ${clock(released)}; ${status}${finished === null ? "" : ` at ${clock(finished)}`}${reason ? `: ${reason}` : "."}`),
    html("div", { className: "scrolls tall" }, canvas),
    html("div", { className: "scrolls tall" }, html("table", {},
      line("th", ["Station", "Operations", "Entered", "Started", "Ended", "Left", "Stay", "Waiting"]),
      visits.map(visit => line("td", [
        visit.station, visit.operations, ...[visit.entered, visit.started, visit.ended, visit.left].map(clock), time(stayOf(visit)), time(waitOf(visit)),
      ])))));
  const { fill, label } = chart(canvas, AXIS + 18 * (stations.length + 1), Math.max(0, released), visits.at(-1)?.gone ?? finished ?? end);
  ["not yet loaded", ...stations].forEach((name, index) => label(name, AXIS + 18 * index + 9));
  fill("blocked", released, visits[0]?.approached ?? finished, AXIS + 2, 14);
  for (const visit of visits.filter(each => stations.includes(each.station))) {
    const y = AXIS + 18 * stations.indexOf(visit.station) + 20;
    for (const [name, start, stop] of phases(visit)) fill(name, start, stop, y, 14);
    for (const { kind, start, stop } of [...rows.values()].find(row => row.name === visit.station)?.outages ?? []) {
      const first = Math.max(start, visit.entered), last = Math.min(stop, visit.left ?? end);
      if (kind === "failure" && last > first) fill("down", first, last, y, 14);
    }
  }
}

function choose(product) {
  chosen = product;
  drawGantt();
  drawJourney();
  $("journey").scrollIntoView({ block: "nearest" });
}

function listProducts() {
  const wanted = $("find").value.trim().toLowerCase(), longest = $("sorting").value === "lead";
  const found = products.filter(({ id, type, status }) => `${id}\n${type ?? ""}\n${status}`.toLowerCase().includes(wanted))
    .sort((a, b) => (b.id.toLowerCase() === wanted) - (a.id.toLowerCase() === wanted) || (longest ? b.lead - a.lead : a.released - b.released));
  $("found").textContent = found.length > LISTED ? `The first ${LISTED} of ${found.length}` : `${found.length} found`;
  const listed = found.slice(0, LISTED);
  const time = unitFor(listed.flatMap(each => [each.lead, each.working, each.moving, each.waiting, each.lateness]));
  $("products").replaceChildren(
    line("th", ["Product", "Type", "Status", "Ordered", "Lead time", "Working", "Moving", "Waiting", "Late by"]),
    ...listed.map(product => line("td", [
      html("button", { onclick: () => choose(product) }, product.id), product.type ?? "", product.status, clock(product.released),
      time(product.lead) + (product.finished === null ? " so far" : ""),
      ...[product.working, product.moving, product.waiting, product.lateness || null].map(time),
    ])));
}

const shift = share => look(from + share * (to - from), to + share * (to - from));
$("closer").onclick = () => look(from + (to - from) / 4, to - (to - from) / 4);
$("earlier").onclick = () => shift(-0.5);
$("later").onclick = () => shift(0.5);
$("whole").onclick = () => look(0, end);
$("every-row").onchange = drawGantt;
$("more").hidden = data.rows.every(([, first]) => first);
$("find").oninput = $("sorting").onchange = listProducts;
addEventListener("resize", () => {
  look(from, to);
  if (chosen) drawJourney();
});
chosen = products.reduce((slowest, each) => (slowest && slowest.lead >= each.lead ? slowest : each), null);
listProducts();
if (chosen) drawJourney();
look(0, end);

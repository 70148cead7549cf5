// Asks for a frame, shows it, and only then asks again, so a slow browser just sees fewer of them.

import { ask, askOrder, send, toast, wireDialogs } from "./actions.js";
import * as alarms from "./alarms.js";
import { get } from "./api.js";
import { fit, lookAt, zoom } from "./camera.js";
import { productDetail, resourceDetail, stationDetail } from "./detail.js";
import { $, html, show } from "./dom.js";
import * as events from "./events.js";
import { clock } from "./format.js";
import * as login from "./login.js";
import * as map from "./map.js";
import * as panels from "./panels.js";
import * as player from "./player.js";
import * as tokens from "./tokens.js";

const PAUSE = 200, RETRY = 700, SILENCE = 3000, DRAWING_TIMEOUT = 120000, DETAIL_TIMEOUT = 6000;
const MODES = { live: "Live", simulation: "Simulation", paused: "Paused", shadow: "Shadow: moves are imagined" };
const LOST = "No connection to the dashboard's server";
let frame = null, drawn = null, heardAt = 0, liveAt = null, refused = false;
let chosen = {}, moment = 0, fetching = null;

function showCondition() {
  const lost = Date.now() - heardAt > SILENCE, replay = frame?.replay_length != null;
  const stale = lost ? (frame ? LOST : refused ? "Not logged in" : "Connecting") : frame.stale;
  const name = replay ? "Replay" : MODES[frame?.mode];
  document.body.classList.toggle("stale", Boolean(stale));
  document.body.classList.toggle("replay", replay);
  $("condition").className = `pill ${stale ? "down" : name === "Live" || name === "Simulation" ? "up" : "maintenance"}`;
  show($("condition"), stale && !replay ? "Not live" : name);
  $("banner").hidden = !stale || (refused && !frame);
  const since = liveAt && !replay ? `This is the plant as it was last known. Live until ${clock(liveAt / 1000)}.` : "What is shown may be old.";
  show($("banner"), html("b", {}, stale), since);
  document.title = `${stale ? "Not live · " : ""}${frame?.plant ?? "Branchline"}`;
}

async function refreshDetail() {
  const wanted = chosen, { product, station } = wanted;
  if (fetching === wanted) return;
  fetching = wanted;
  let content = null, why = null;
  try {
    if (product !== undefined) {
      const query = { id: product, at: moment };
      why = await get("why", query, DETAIL_TIMEOUT);
      content = productDetail(why, await get("timeline", query), frame.time);
    } else if (map.stations.has(station)) {
      const [health] = await get("stations", { id: station, at: moment });
      content = stationDetail(map.stations.get(station).station, frame, health, await get("shares", { id: station, at: moment }));
    } else if (map.resources.has(station)) {
      content = resourceDetail(map.resources.get(station), frame);
    }
  } catch (error) {
    content = html("p", { class: "nothing" }, error.status ? error.message : LOST);
  }
  if (wanted !== chosen) return;
  fetching = null;
  show($("detail"), content ?? html("p", { class: "nothing" }, "Pick a product or a station to see its details."));
  map.showRoutes(why);
}

function render() {
  show($("plant"), frame.plant);
  show($("clock"), clock(frame.time));
  map.update(frame, chosen.station);
  tokens.update(frame, chosen.product);
  panels.update(frame);
  alarms.update(frame, moment);
  events.update(frame, moment);
  player.update(frame);
  refreshDetail();
}

async function poll() {
  try {
    await login.check();
    moment = player.position();
    const fresh = await get("frame", { at: moment });
    if (fresh.layout && fresh.layout !== drawn) {
      map.draw(await get("drawing", { at: moment }, DRAWING_TIMEOUT));
      drawn = fresh.layout;
      return;
    }
    // In a Map, an id such as "constructor" is a key like any other.
    frame = fresh;
    for (const key of ["stations", "occupancy", "held", "queues"]) frame[key] = new Map(Object.entries(fresh[key]));
    heardAt = Date.now();
    if (!frame.stale) liveAt = heardAt;
    render();
  } catch (error) {
    refused = error.status === 401;
    if (refused) login.askToLogIn(error.waysIn);
    console.warn(error);
    heardAt = 0;
  } finally {
    showCondition();
    setTimeout(poll, heardAt ? PAUSE : RETRY);
  }
}

function choose(choice) {
  chosen = choice;
  if (frame) render();
}

async function find(text) {
  if (map.resources.has(text.trim())) return choose({ station: text.trim() });
  const wanted = text.trim().toLowerCase(), shapes = [...map.stations.values()];
  const product = await get("why", { id: text.trim(), at: moment }).then(why => why.product, () => null);
  const shape = map.stations.get(text) ?? (product ? null : shapes.find(each => each.station.id.toLowerCase() === wanted)
    ?? shapes.find(({ station }) => `${station.id} ${station.label ?? ""}`.toLowerCase().includes(wanted)));
  if (!shape && !product) return toast(`No station or product is called “${text}”.`);
  choose(shape ? { station: shape.station.id } : { product: product.id });
  const place = shape ?? map.stations.get(product.at);
  if (place) lookAt(place);
}

const ACTIONS = {
  product: id => choose({ product: id }),
  station: id => {
    choose({ station: id });
    if ($("map").classList.contains("far") && map.stations.has(id)) lookAt(map.stations.get(id));
  },
  press: id => {
    choose({ station: id });
    if (frame?.simulation && login.mayAct() && $("click-fails").checked) ACTIONS[frame.simulation.failed.includes(id) ? "repair" : "fail"](id);
  },
  acknowledge: alarms.acknowledge,
  "acknowledge-all": alarms.acknowledgeAll,
  history: () => {
    alarms.toggleHistory();
    if (frame) render();
  },
  unchoose: () => choose({}),
  fail: id => send("simulation/fail", { id }),
  repair: id => send("simulation/repair", { id }),
  pause: () => send("simulation/clock", { paused: !frame.simulation.paused }),
  reinstate: id => send("stations/maintenance", { id, active: false }),
  "log-out": login.logOut,
  "use-token": login.useToken,
  order: askOrder,
  cancel: id => ask("cancel", id),
  locate: id => ask("locate", id),
  maintain: id => ask("maintain", id),
  dismiss: (_, button) => button.closest("dialog").close(),
  play: player.togglePlay,
  fit: () => fit(),
  "zoom-in": () => zoom(1.5),
  "zoom-out": () => zoom(1 / 1.5),
};

document.addEventListener("click", event => {
  const target = event.target.closest("[data-do]");
  if (target) ACTIONS[target.dataset.do](target.dataset.id, target);
  // On a phone, the details may be far from the name that was tapped.
  if (target?.matches("button.name")) $("detail").scrollIntoView({ block: "nearest" });
});
$("find").addEventListener("keydown", ({ key, target }) => key === "Enter" && target.value.trim() && find(target.value));
$("speed").addEventListener("change", ({ target }) => send("simulation/clock", { speed: Number(target.value) }));
// A tab that has slept must not look live on waking.
document.addEventListener("visibilitychange", showCondition);
setInterval(showCondition, 500);
wireDialogs(id => choose({ product: id }));
poll();

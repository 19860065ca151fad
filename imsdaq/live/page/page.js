// Asks imsdaq for its state and shows it. Whatever it is told goes in through textContent.
import { drawTrace, drawTrend, extent } from "./plot.js";

const PATIENCE_MS = 3000;
const RETRY_MS = 1000;
const QUIET_S = 20;
const FEW_IONS = 8;

const byId = (id) => document.getElementById(id);
const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString([], { hourCycle: "h23" });
const fixed = (places) => (value) => value.toFixed(places);
const threeFigures = (value) => (Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3));

let state = null;
let heardMs = 0;

function write(target, text) {
  const node = typeof target === "string" ? byId(target) : target;
  if (node.textContent !== text) node.textContent = text; // or a selection would not survive
}

function element(kind, text) {
  return Object.assign(document.createElement(kind), { textContent: text });
}

function fill(id, items, build) {
  const node = byId(id);
  const shown = JSON.stringify(items);
  if (node.shown !== shown) node.replaceChildren(...items.map(build));
  node.shown = shown;
}

function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// "Off" is said only while imsdaq is there to say so. An old page must not vouch for the bench.
function highVoltage(lost) {
  const byHand = "Switch the supply off by hand before you touch the bench.";
  if (state?.high_voltage === "unsafe") return ["unsafe", "DANGER: high voltage may be on", byHand];
  if (lost) {
    const since = state ? ` since ${clock(heardMs / 1000)}` : "";
    return ["lost", "No contact: high voltage may be on", `No answer from imsdaq${since}. Look at the supply.`];
  }
  if (state.high_voltage === "on") return ["on", "HIGH VOLTAGE ON", "To stop, press Ctrl-C in the console."];
  if (state.high_voltage !== "off") return ["unknown", "High voltage may be on", "imsdaq has not confirmed its state."];
  const when = clock(state.off_at_s);
  if (state.ended) return ["ended", "No longer watching", `imsdaq switched the supply off at ${when}, and has ended.`];
  return ["off", "Tube's high voltage off", `Confirmed at ${when}. The spray has its own supply.`];
}

function showHighVoltage() {
  const lost = !state || (!state.ended && Date.now() - heardMs > PATIENCE_MS);
  const [kind, headline, detail] = highVoltage(lost);
  byId("high-voltage").dataset.state = kind;
  write("high-voltage-state", headline);
  write("high-voltage-detail", detail);
  document.body.classList.toggle("lost", lost);
  const parts = [state?.simulated && "SIMULATED", lost ? "No contact" : state.activity, state?.title, "imsdaq"];
  document.title = parts.filter(Boolean).join(" · ");
}

function showProgress() {
  const waiting = !state.ended && state.quiet_s > QUIET_S;
  const place = state.tuning ? `round ${state.rounds.at(-1)?.round ?? 0}` : `step ${state.step} of ${state.planned_steps}`;
  const counted = state.step || state.rounds.length ? place : "";
  write("activity", state.activity);
  write("place", waiting ? `no news for ${duration(state.quiet_s)}: is the console asking for you?` : counted);
  const scope = state.sample ? "left in this run" : "left";
  write("left", state.remaining_s == null ? "" : `${duration(state.remaining_s)} ${scope}`);
  byId("bar").value = state.done ?? 0;
}

// A tile's trend covers at least `least` of its value, so that the last digit's flicker looks as small as it is.
function showTiles(id, tiles) {
  const row = byId(id);
  while (row.children.length < tiles.length) row.append(byId("tile").content.cloneNode(true));
  tiles.forEach(({ heading, unit = "", xs, ys, format, absent = "–", least }, index) => {
    const part = (selector) => row.children[index].querySelector(selector);
    const now = ys.at(-1) ?? null;
    const [low, high] = extent(ys);
    const margin = Math.max(0, least * Math.abs(high) - (high - low)) / 2;
    write(part("h2"), heading);
    write(part("strong"), now === null ? absent : format(now));
    write(part("span"), now === null ? "" : unit);
    const moved = format(low) === format(high) ? "unchanged" : `${format(low)} to ${format(high)}`;
    const span = `${moved} over ${duration(xs.at(-1) - xs[0])}`;
    write(part(".span"), xs.length > 1 && low <= high ? span : "");
    drawTrend(part("svg"), xs, ys, least ? [low - margin, high + margin] : [0, high || 1]);
  });
}

function showConditions() {
  const series = (name, scale = 1) => {
    const readings = state.readings[name] ?? [];
    return { xs: readings.map(([time]) => time), ys: readings.map(([, value]) => scale * value), least: 0.001 };
  };
  const set = state.set_V ? `, set to ${state.set_V / 1000} kV` : "";
  const supply = { heading: `Supply${set}`, unit: "kV", format: fixed(3), ...series("supply_voltage", 1e-3) };
  showTiles("conditions", [
    state.ramping ? { ...supply, ys: [], absent: "ramping" } : supply,
    { heading: "Pressure", unit: "Torr", format: (p) => p.toPrecision(5), ...series("pressure") },
    { heading: "Temperature", unit: "K", format: fixed(2), ...series("temperature") },
  ]);
}

function showTuning() {
  const rounds = state.rounds;
  const raw = rounds.findLast((round) => round.unit)?.unit;
  const [scale, unit] = raw === "V" ? [1000, "mV"] : [1, raw];
  const series = (key, factor = 1) => ({
    xs: rounds.map((round) => round.elapsed_s),
    ys: rounds.map((round) => (round[key] === null ? null : factor * round[key])),
    format: threeFigures,
  });
  const arrival = rounds.at(-1)?.arrival_ms;
  const heading = arrival ? `Signal at ${arrival.toFixed(1)} ms` : "Signal";
  showTiles("tuning", [
    { heading, unit, absent: rounds.length ? "no peak" : "–", ...series("signal", scale) },
    { heading: "Noise", unit, ...series("noise", scale) },
    { heading: "Signal to noise", ...series("signal_to_noise") },
    { heading: "Resolving power", ...series("resolving_power") },
  ]);
}

function showK0() {
  const { ions = [], warnings = [], note, pending } = state.k0;
  write("k0-heading", state.simulated ? "Simulated K₀ so far" : "K₀ so far");
  fill("ions", ions, ({ ion, text }) => {
    const row = document.createElement("tr");
    row.append(element("th", ion), element("td", text));
    return row;
  });
  byId("ions").parentElement.classList.toggle("many", ions.length > FEW_IONS);
  const none = state.blank ? "A blank has no K₀." : state.ended ? "No field was completed." : "After the first field.";
  const warned = warnings.length ? ` ${warnings.length} ${warnings.length > 1 ? "warnings" : "warning"} above.` : "";
  write("k0-note", (note ?? none) + warned + (pending && ions.length ? " Updating." : ""));
  fill("k0-warnings", warnings, (warning) => element("li", warning));
}

function showIncidents() {
  const count = state.incident_count;
  byId("incidents").hidden = !count;
  write("incident-count", count === 1 ? "1 incident" : `${count} incidents, the latest first`);
  fill("incident-list", state.incidents.toReversed(), ({ time_s, message, response }) =>
    element("li", `${clock(time_s)} ${message}${response === "note" ? "" : ` (${response})`}`),
  );
}

function show() {
  showHighVoltage();
  if (!state) return;
  const problems = state.rounds.at(-1)?.problems ?? [];
  const reason = state.ended ? state.reason && `At ${clock(state.ended_at_s)}: ${state.reason}` : problems.join(" ");
  document.body.classList.toggle("tuning", Boolean(state.tuning));
  byId("simulated").hidden = !state.simulated;
  byId("reason").hidden = !reason;
  byId("tuning").hidden = !state.tuning;
  byId("k0").hidden = Boolean(state.tuning);
  write("reason", reason);
  write("title", state.title);
  write("subject", [state.sample, state.subject].filter(Boolean).join(" · "));
  write("caption", state.trace.lines ? `Signal (${state.trace.unit}): ${state.trace.caption}` : "Signal");
  showProgress();
  showIncidents();
  showK0();
  showConditions();
  if (state.tuning) showTuning();
  drawTrace(byId("trace-plot"), state.trace, state.simulated);
}

async function follow() {
  while (!state?.ended || state.k0.pending) {
    try {
      const reply = await fetch(state ? "next" : "state", { signal: AbortSignal.timeout(2 * PATIENCE_MS) });
      state = await reply.json();
      heardMs = Date.now();
      show();
    } catch (error) {
      if (state?.ended) state.k0.pending = false;
      console.warn(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

setInterval(showHighVoltage, RETRY_MS / 2);
addEventListener("visibilitychange", showHighVoltage);
addEventListener("resize", show);
follow();

// The list of receivers, with a bar for each, and the list of events.

import { byId, count, make, power, setText, withPrefix } from "./text.js";

let receiverRows = [];
let barTop = 0;
let drawnEvents = "";

export function drawReceivers({ names, received, predicted, readings, volts, awake }, run) {
  if (receiverRows.length !== names.length) makeRows(names, run);
  // Readings are in watts even where predictions are relative, so the two cannot share a bar.
  const hasReceived = received.some(Number.isFinite) && (run.is_emulated || !run.relative);
  const levels = hasReceived ? received : predicted;
  const peak = Math.max(0, ...[...levels, ...predicted].filter(Number.isFinite));
  barTop = Math.max(1.05 * peak, 0.9 * barTop);
  const share = (watts) => `${Math.min((100 * watts) / barTop || 0, 100).toFixed(1)}%`;
  receiverRows.forEach(({ row, level, mark, cap, value, charge }, index) => {
    const limit = run.caps[index];
    const isRead = !run.is_emulated && Number.isFinite(readings[index]);
    setText(value, isRead ? withPrefix(readings[index], "W") : power(levels[index], run));
    level.style.width = share(levels[index]);
    mark.hidden = !(hasReceived && Number.isFinite(predicted[index]));
    mark.style.left = share(predicted[index]);
    cap.hidden = limit === undefined;
    cap.style.left = share(limit);
    row.classList.toggle("is-over-cap", levels[index] > 1.001 * limit);
    if (run.full_volts?.[index]) {
      const isKnown = Number.isFinite(volts[index]);
      const filled = isKnown ? (volts[index] / run.full_volts[index]) ** 2 : 0;
      charge.style.setProperty("--filled", `${(100 * filled).toFixed(0)}%`);
      const words = [isKnown && `${volts[index].toFixed(2)} V`, !awake[index] && "asleep"];
      setText(charge, words.filter(Boolean).join(" · ") || "awake");
      row.classList.toggle("is-asleep", !awake[index]);
    }
  });
  let note = hasReceived ? "the tick is the prediction" : "as predicted";
  if (!run.is_emulated && readings.some(Number.isFinite)) {
    note = hasReceived ? "as read · the tick is the prediction" : "as read · bars are predictions";
  }
  if (run.full_volts) {
    const devices = names.map((_, index) => index).filter((index) => run.full_volts[index]);
    const tally = `${count(devices.filter((index) => awake[index]).length)} of ${count(devices.length)}`;
    note = `${tally} awake · ${run.is_emulated ? "the box is the charge" : note}`;
  }
  setText(byId("receiver-note"), note);
}

function makeRows(names, run) {
  receiverRows = names.map((name, index) => {
    const [level, mark, cap, value] = ["level", "mark", "cap", "value"].map((part) => make("div", part));
    const row = make("li", "", make("div", "name", name), make("div", "bar", level, mark, cap), value);
    const charge = make("div", "charge");
    if (run.full_volts?.[index]) row.append(charge);
    row.title = name;
    return { row, level, mark, cap, value, charge };
  });
  const longest = Math.max(...names.map((name) => name.length));
  byId("receivers").style.setProperty("--name-width", `${Math.min(longest + 0.5, 12)}ch`);
  byId("receivers").classList.toggle("has-devices", Boolean(run.full_volts));
  byId("receivers").replaceChildren(...receiverRows.map(({ row }) => row));
}

export function drawEvents(events) {
  const latest = JSON.stringify([events.length, events.at(-1)]);
  if (latest === drawnEvents) return;
  drawnEvents = latest;
  const items = events.map(({ round, kind, text }) =>
    make("li", kind, make("span", "", count(round)), make("span", "", text)),
  );
  byId("events").replaceChildren(...items.reverse());
}

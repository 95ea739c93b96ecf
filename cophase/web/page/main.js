// Joins the connection to the parts of the page, and fills in the header.

import { LIGHT_SCHEME } from "./canvas.js";
import { Card } from "./card.js";
import { drawChart } from "./chart.js";
import { Connection } from "./connection.js";
import { drawEvents, drawReceivers } from "./lists.js";
import { Nodes } from "./nodes.js";
import { Room } from "./room.js";
import { byId, count, power, setText, withPrefix } from "./text.js";

// Each state's words, and the class that colours them.
const STATES = {
  ok: ["Live", "ok"],
  degraded: ["Degraded", "degraded"],
  failed: ["Failed", "failed"],
  probe: ["Probing", "probe"],
  "no beam": ["Not steering", "degraded"],
};
const REFUSAL_MS = 6000;

let run, frame, room, nodes, card, refusalTimer;
let isLost = false;

const connection = new Connection({
  onRun(described) {
    if (run) return; // it is the same run after a reconnection
    run = described;
    card = new Card(run, connection, draw);
    nodes = new Nodes(choose);
    room = run.room && new Room(run, connection, choose);
    document.body.classList.toggle("has-no-room", !room);
    const kind = run.is_emulated ? "Emulated array" : "Read-only";
    const parts = [kind, run.strategy, run.objective, run.relative && "relative powers"];
    setText(byId("about"), parts.filter(Boolean).join(" · "));
    setText(byId("received-key"), run.is_emulated ? "received" : "read");
  },
  onFrame(newest) {
    [frame, isLost] = [newest, false];
    draw();
  },
  onRefusal(reason) {
    setText(byId("refusal"), `Refused: ${reason}.`);
    byId("refusal").hidden = false;
    clearTimeout(refusalTimer);
    refusalTimer = setTimeout(() => (byId("refusal").hidden = true), REFUSAL_MS);
  },
  onLost() {
    isLost = true;
    drawStatus();
  },
});

byId("pause").onclick = () => connection.ask({ action: frame.is_paused ? "resume" : "pause" });
addEventListener("resize", draw);
LIGHT_SCHEME.addEventListener("change", draw);

function choose(index, point) {
  card.open(frame.shown.nodes.names[index] ?? null, point);
  draw();
}

function draw() {
  drawStatus();
  const shown = frame?.shown;
  if (!shown) return;
  document.body.classList.remove("is-waiting");
  const chosen = shown.nodes.names.indexOf(card.name);
  // Text comes first, since it settles the sizes of the drawings.
  drawFigures(shown);
  drawReceivers(shown.receivers, run);
  drawEvents(shown.events);
  nodes.draw(frame, chosen);
  room?.draw(frame, chosen);
  drawChart(shown, run);
  card.draw(frame, chosen);
}

function drawStatus() {
  const shown = frame?.shown;
  let [words, style] = shown ? STATES[shown.state] : ["Waiting", ""];
  if (frame?.is_paused) [words, style] = ["Paused", ""];
  if (frame?.has_ended) [words, style] = ["Ended", ""];
  if (isLost) [words, style] = ["Reconnecting", "failed"];
  setText(byId("status"), words);
  byId("status").className = style;
  document.body.classList.toggle("is-offline", isLost);
  byId("pause").hidden = isLost || !frame?.can_steer;
  setText(byId("pause"), frame?.is_paused ? "Resume" : "Pause");
}

function drawFigures({ received, predicted, gain_db, nodes, round, latency_s }) {
  if (run.is_emulated) {
    setText(byId("power"), power(received, run));
  } else {
    const isRead = received !== null;
    setText(byId("power-title"), isRead ? "Read power" : "Predicted power");
    setText(byId("power"), isRead ? withPrefix(received, "W") : power(predicted, run));
    setText(byId("gain-title"), "Predicted gain");
  }
  const sign = gain_db < 0 ? "−" : "+";
  setText(byId("gain"), gain_db === null ? "–" : `${sign}${Math.abs(gain_db).toFixed(1)} dB`);
  setText(byId("node-count"), `${count(nodes.applied)} / ${count(nodes.names.length)}`);
  setText(byId("round"), count(round));
  setText(byId("latency"), withPrefix(latency_s, "s"));
}

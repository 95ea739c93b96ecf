// A dial for each node, whose needle and colour show its phase. In a large array, a tile.

import { COLOURS, LIGHT_SCHEME, begin, circle, clamp, fitted, line, rem } from "./canvas.js";
import { byId, count, make, setText } from "./text.js";

// These show on a light panel, on a dark one, and in the room.
const STATE_COLOURS = {
  sending: "#4fbfae", idle: "#6f779c", missing: "#e3bf3f", stray: "#ff9d4d",
  frozen: "#9fdcff", killed: "#ff5c72",
};
const SMALLEST_DIAL = 22;
// Cool hues only, so that the warm colours of trouble stand out among a thousand tiles.
const [PHASES_ON_DARK, PHASES_ON_LIGHT] = [0.72, 0.54].map((lightness) =>
  Array.from({ length: 72 }, (_, step) => {
    const angle = (step * 2 * Math.PI) / 72;
    return `oklch(${lightness + 0.1 * Math.cos(angle)} 0.13 ${240 + 65 * Math.sin(angle)})`;
  }),
);

export const isInTrouble = (state) => state !== "sending" && state !== "idle";

/** A cross for a killed node, a star for a frozen one, "?" for a missing one, "!" for a stray. */
export function drawTrouble(pen, x, y, radius, state) {
  pen.save();
  pen.fillStyle = STATE_COLOURS[state];
  circle(pen, x, y, radius);
  pen.fill();
  pen.strokeStyle = pen.fillStyle = "#10131f";
  pen.lineWidth = Math.max(1, radius / 6);
  const strokes = { killed: [45, 135], frozen: [30, 90, 150] }[state] ?? [];
  for (const degrees of radius > 3.5 ? strokes : []) {
    const angle = (degrees * Math.PI) / 180;
    const [dx, dy] = [0.55 * radius * Math.cos(angle), 0.55 * radius * Math.sin(angle)];
    line(pen, x - dx, y - dy, x + dx, y + dy);
  }
  if (!strokes.length && radius > 5) {
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    pen.font = `bold ${1.3 * radius}px sans-serif`;
    pen.fillText(state === "stray" ? "!" : "?", x, y + 0.08 * radius);
  }
  pen.restore();
}

/** `nodeAt` gives the index of the node at a point of the canvas, or -1. */
export function watchPointer(canvas, nodeAt, onChoose) {
  canvas.onpointermove = (event) => {
    canvas.style.cursor = nodeAt(event.offsetX, event.offsetY) < 0 ? "" : "pointer";
  };
  canvas.onclick = (event) => {
    event.stopPropagation();
    onChoose(nodeAt(event.offsetX, event.offsetY), event);
  };
}

export class Nodes {
  #canvas = byId("nodes");
  #grid = { columns: 1, cell: 1, left: 0, top: 0, total: 0 };
  #chosen = -1;
  #tally = "";

  /** `onChoose` gets a node's index or -1, and something with the pageX and pageY of the choice. */
  constructor(onChoose) {
    watchPointer(this.#canvas, (x, y) => this.#nodeAt(x, y), onChoose);
    this.#canvas.onkeydown = (event) => {
      const { columns, total, cell } = this.#grid;
      const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns };
      if (!(event.key in steps)) return;
      event.preventDefault();
      const index = this.#chosen < 0 ? 0 : clamp(this.#chosen + steps[event.key], 0, total - 1);
      const [x, y] = this.#centreOf(index);
      const { left, top } = this.#canvas.getBoundingClientRect();
      onChoose(index, { pageX: scrollX + left + x, pageY: scrollY + top + y + cell / 3 });
    };
  }

  draw({ shown: { nodes }, can_steer }, chosen) {
    const total = nodes.names.length;
    const narrowHeight = `${clamp(3 * Math.sqrt(total), 8, 20)}rem`;
    byId("node-panel").style.setProperty("--nodes-height", narrowHeight);
    this.#showTally(nodes.states);
    const { pen, width, height } = begin(this.#canvas);
    this.#grid = gridFor(total, width, height);
    this.#chosen = chosen;
    const { cell } = this.#grid;
    const hasDials = cell >= SMALLEST_DIAL;
    const hasNames = cell >= 3.2 * rem();
    const radius = cell * (hasNames ? 0.3 : 0.41);
    pen.textAlign = "center";
    nodes.states.forEach((state, index) => {
      const [x, middle] = this.#centreOf(index);
      const y = hasNames ? middle - 0.5 * rem() : middle;
      const phase = nodes.phases[index];
      if (isInTrouble(state)) drawTrouble(pen, x, y, hasDials ? radius : cell / 2, state);
      else if (hasDials) drawDial(pen, x, y, radius, phase, state);
      else drawTile(pen, x, y, radius, phase, state);
      if (hasNames) {
        pen.fillStyle = COLOURS.muted;
        pen.fillText(fitted(pen, nodes.names[index], cell - 4), x, y + radius + 0.95 * rem());
      }
      if (index === chosen) {
        Object.assign(pen, { strokeStyle: COLOURS.text, lineWidth: 2 });
        circle(pen, x, y, radius + 2);
        pen.stroke();
      }
    });
    const meaning = hasDials ? "the needle is the phase" : "the colour is the phase";
    setText(byId("node-note"), can_steer ? `${meaning} · click one` : meaning);
  }

  #showTally(states) {
    const counts = Object.keys(STATE_COLOURS)
      .map((state) => [state, states.filter((each) => each === state).length])
      .filter(([, number]) => number);
    if (String(counts) === this.#tally) return;
    this.#tally = String(counts);
    const items = counts.map(([state, number]) => {
      const item = make("li", "", `${count(number)} ${state}`);
      item.style.setProperty("--key", STATE_COLOURS[state]);
      return item;
    });
    byId("node-states").replaceChildren(...items);
  }

  #centreOf(index) {
    const { columns, cell, left, top } = this.#grid;
    return [left + ((index % columns) + 0.5) * cell, top + (Math.floor(index / columns) + 0.5) * cell];
  }

  #nodeAt(x, y) {
    const { columns, cell, left, top, total } = this.#grid;
    const [column, row] = [Math.floor((x - left) / cell), Math.floor((y - top) / cell)];
    const index = row * columns + column;
    return column >= 0 && column < columns && row >= 0 && index < total ? index : -1;
  }
}

/** The largest square cells that fit, in the middle of the canvas. */
function gridFor(total, width, height) {
  let [columns, cell] = [1, 0];
  for (let tried = 1; tried <= total; tried++) {
    const size = Math.min(width / tried, height / Math.ceil(total / tried), 10 * rem());
    if (size >= cell) [columns, cell] = [tried, size];
  }
  if (cell > 4) cell = Math.floor(cell); // whole pixels keep small tiles sharp
  const left = Math.floor((width - columns * cell) / 2);
  const top = Math.floor((height - Math.ceil(total / columns) * cell) / 2);
  return { columns, cell, left, top, total };
}

function colourOf(phase, state) {
  if (state === "idle") return STATE_COLOURS.idle;
  const colours = LIGHT_SCHEME.matches ? PHASES_ON_LIGHT : PHASES_ON_DARK;
  const steps = colours.length;
  return colours[(Math.round((phase / (2 * Math.PI)) * steps) + steps) % steps];
}

function drawDial(pen, x, y, radius, phase, state) {
  pen.fillStyle = pen.strokeStyle = colourOf(phase, state);
  pen.globalAlpha = 0.24;
  circle(pen, x, y, radius);
  pen.fill();
  pen.globalAlpha = 1;
  if (state === "idle") return;
  const [tipX, tipY] = [x + 0.74 * radius * Math.cos(phase), y - 0.74 * radius * Math.sin(phase)];
  pen.lineWidth = clamp(radius / 7, 1.6, 4);
  line(pen, x, y, tipX, tipY);
  circle(pen, tipX, tipY, 1.3 * pen.lineWidth);
  pen.fill();
}

function drawTile(pen, x, y, radius, phase, state) {
  const half = Math.max(radius, 0.5);
  pen.fillStyle = colourOf(phase, state);
  pen.fillRect(x - half, y - half, 2 * half, 2 * half);
}

// The room from above: its field, the antennas on the ceiling, and receivers that can be dragged.

import { begin, clamp, line, rem } from "./canvas.js";
import { Field } from "./field.js";
import { Handles } from "./handles.js";
import { drawTrouble, isInTrouble, watchPointer } from "./nodes.js";
import { byId, power, setText, withPrefix } from "./text.js";

const MANY_ANTENNAS = 200;

export class Room {
  #run;
  #field = new Field(byId("field"), byId("scale"));
  #handles;
  #points = []; // of the antennas, in CSS pixels
  #drawnField = "";
  #drawnAntennas = "";

  /** `onChoose` gets the index of a node that was clicked, and the click. */
  constructor(run, connection, onChoose) {
    this.#run = run;
    this.#handles = new Handles(run, connection);
    const [length, width] = run.room.size;
    byId("room-space").style.setProperty("--room-shape", clamp(length / width, 0.5, 4));
    watchPointer(byId("antennas"), (x, y) => this.#antennaNear(x, y), onChoose);
  }

  draw(frame, chosen) {
    const { shown } = frame;
    this.#handles.drawKey(shown); // first, since it takes its space from the room
    const size = this.#fit();
    // Fading is for the eye. While the rounds keep the processor busy, they come first.
    const isGradual = !shown.is_busy;
    const picture = `${shown.round} ${shown.field?.height}`;
    if (shown.field && picture !== this.#drawnField) this.#field.show(shown.field, isGradual);
    this.#drawnField = picture;
    this.#drawAntennas(shown.nodes, chosen, size);
    this.#handles.draw(frame, size, isGradual);
    setText(byId("scale-top"), power(this.#field.top, this.#run));
    setText(byId("room-note"), this.#note(frame));
    const message = messageFor(frame);
    setText(byId("room-message"), message);
    byId("room-message").hidden = !message;
  }

  /** Makes the room as large as its panel allows, and returns its size in CSS pixels. */
  #fit() {
    const [length, width] = this.#run.room.size;
    const space = byId("room-space");
    const scale = Math.min(space.clientWidth / length, space.clientHeight / width);
    const size = { width: Math.floor(length * scale), height: Math.floor(width * scale), scale };
    Object.assign(byId("room").style, { width: `${size.width}px`, height: `${size.height}px` });
    return size;
  }

  #drawAntennas({ states }, chosen, { width, height, scale }) {
    const picture = `${width} ${devicePixelRatio} ${chosen} ${states}`;
    if (picture === this.#drawnAntennas) return;
    this.#drawnAntennas = picture;
    const { pen } = begin(byId("antennas"));
    const places = this.#run.room.antennas;
    this.#points = states.map((_, n) => [places[3 * n] * scale, height - places[3 * n + 1] * scale]);
    const isMany = states.length > MANY_ANTENNAS;
    const radius = clamp(Math.sqrt((width * height) / states.length) / 16, 0.7, 0.34 * rem());
    pen.fillStyle = isMany ? "#bfe6ff70" : "#cdeeff";
    pen.strokeStyle = "#080a14c0";
    this.#points.forEach(([x, y], index) => {
      if (isInTrouble(states[index])) return;
      pen.beginPath();
      pen.moveTo(x - radius, y - 0.7 * radius);
      pen.lineTo(x + radius, y - 0.7 * radius);
      pen.lineTo(x, y + radius);
      pen.closePath();
      if (!isMany) pen.stroke();
      pen.fill();
    });
    this.#points.forEach(([x, y], index) => {
      if (isInTrouble(states[index])) drawTrouble(pen, x, y, 2.2 * radius + 1.5, states[index]);
    });
    pen.strokeStyle = pen.fillStyle = "#eef0fa"; // the room is dark in both schemes
    pen.lineWidth = 1.5;
    if (this.#points[chosen]) {
      const [[x, y], half] = [this.#points[chosen], 2.2 * radius + 4];
      pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
    }
    const metres = 10 ** Math.floor(Math.log10(this.#run.room.size[0] / 4));
    line(pen, 10, height - 9, 10 + metres * scale, height - 9);
    pen.fillText(withPrefix(metres, "m", true), 10, height - 14);
  }

  #antennaNear(x, y) {
    const distances = this.#points.map((point) => Math.hypot(point[0] - x, point[1] - y));
    const nearest = Math.min(...distances);
    return nearest < 1.2 * rem() ? distances.indexOf(nearest) : -1;
  }

  #note({ shown, can_steer, why_receivers_cannot_move: obstacle }) {
    const { size, is_multipath } = this.#run.room;
    const parts = [`${size[0]} × ${size[1]} m from above`];
    if (shown.field) {
      const what = is_multipath ? "power" : "direct paths only,";
      parts.push(`${what} at a height of ${shown.field.height.toFixed(2)} m`);
    }
    if (can_steer) parts.push(obstacle || "drag a receiver");
    return parts.join(" · ");
  }
}

function messageFor({ shown, is_paused, has_ended }) {
  if (is_paused) return "Paused. This is the last round; nodes fall silent when its lease ends.";
  if (shown.reason) return `The round failed: ${shown.reason}`;
  if (shown.state === "no beam") return "Not steering: there is no beam.";
  return shown.field || has_ended ? "" : "Working out the room's field…";
}

// The receivers in the room. Each is a button, which a pointer or the arrow keys can move.

import { clamp } from "./canvas.js";
import { byId, make, power, setText } from "./text.js";

const MOST_WITH_LABELS = 12;
const MOVE_GAP_MS = 50;
const KEY_STEP_M = 0.1;
const KEY_DIRECTIONS = {
  ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1],
};

export class Handles {
  #run;
  #connection;
  #handles = [];
  #size;
  #round = 0;
  #canMove = false;

  constructor(run, connection) {
    this.#run = run;
    this.#connection = connection;
  }

  draw({ shown, can_steer, why_receivers_cannot_move: obstacle }, size, isGradual) {
    const { names, positions, received } = shown.receivers;
    if (!this.#handles.length) this.#makeHandles(names);
    this.#size = size;
    this.#round = shown.round;
    this.#canMove = can_steer && !obstacle;
    byId("handles").classList.toggle("can-move", this.#canMove);
    this.#handles.forEach((handle, index) => {
      const [x, y] = positions.subarray(3 * index, 3 * index + 2);
      // A handle stays where it was dropped until a round that began after that has come.
      const isAhead = handle.isHeld || shown.round < handle.staysUntil;
      this.#place(handle, isAhead ? handle.place : [x, y], isGradual && !isAhead);
      const kinds = this.#kindsOf(index, shown);
      for (const kind in kinds) handle.element.classList.toggle(kind, kinds[kind]);
      const isBrief = size.width < 500 || names.length > 5;
      const watts = power(received[index], this.#run);
      const words = [handle.name, !isBrief && watts, kinds["is-asleep"] && "asleep"];
      setText(handle.label, words.filter(Boolean).join("  "));
    });
  }

  /** The key below the room explains only the kinds of ring that are in it. */
  drawKey(shown) {
    const kinds = shown.receivers.names.map((_, index) => this.#kindsOf(index, shown));
    for (const item of byId("room-key").querySelectorAll("[data-kind]")) {
      const { kind } = item.dataset;
      // Both states of a device stay listed, or the room would jump as the last one wakes.
      const isOfDevices = kind === "is-awake" || kind === "is-asleep";
      item.hidden = isOfDevices ? !this.#run.full_volts : !kinds.some((each) => each[kind]);
    }
  }

  #kindsOf(index, { receivers: { positions, awake }, field }) {
    const isDevice = Boolean(this.#run.full_volts?.[index]);
    return {
      "is-off-plane": Boolean(field) && Math.abs(positions[3 * index + 2] - field.height) > 0.05,
      "is-capped": index in this.#run.caps,
      "is-awake": isDevice && Boolean(awake[index]),
      "is-asleep": isDevice && !awake[index],
    };
  }

  #makeHandles(names) {
    byId("handles").classList.toggle("is-crowded", names.length > MOST_WITH_LABELS);
    this.#handles = names.map((name) => {
      const label = make("span");
      const element = make("button", "handle", label);
      element.setAttribute("aria-label", `Receiver ${name}`);
      const handle = { name, element, label, place: [0, 0], isHeld: false, staysUntil: 0, timer: 0 };
      this.#listen(handle);
      return handle;
    });
    byId("handles").append(...this.#handles.map((handle) => handle.element));
  }

  #listen(handle) {
    const { element } = handle;
    const hold = (isHeld) => {
      handle.isHeld = isHeld;
      element.classList.toggle("is-held", isHeld);
    };
    element.onpointerdown = (event) => {
      if (!this.#canMove || event.button) return;
      element.setPointerCapture(event.pointerId);
      hold(true);
    };
    element.onlostpointercapture = () => hold(false);
    element.onpointermove = (event) => {
      if (!handle.isHeld) return;
      const { left, bottom } = byId("room").getBoundingClientRect();
      const { scale } = this.#size;
      this.#move(handle, (event.clientX - left) / scale, (bottom - event.clientY) / scale);
    };
    element.onkeydown = (event) => {
      const direction = KEY_DIRECTIONS[event.key];
      if (!direction || !this.#canMove) return;
      event.preventDefault();
      this.#move(handle, ...handle.place.map((value, axis) => value + KEY_STEP_M * direction[axis]));
    };
  }

  #move(handle, x, y) {
    const [length, width] = this.#run.room.size;
    this.#place(handle, [clamp(x, 0, length), clamp(y, 0, width)], false);
    handle.staysUntil = Infinity;
    handle.timer ||= setTimeout(() => {
      handle.timer = 0;
      handle.staysUntil = this.#round + 2;
      const [x, y] = handle.place;
      this.#connection.ask({ action: "move", name: handle.name, x, y });
    }, MOVE_GAP_MS);
  }

  #place(handle, place, isGradual) {
    const { width, height, scale } = this.#size;
    const [left, top] = [place[0] * scale, height - place[1] * scale];
    const { style, classList } = handle.element;
    handle.place = place;
    style.transition = isGradual && style.transform ? "transform 130ms linear" : "none";
    style.transform = `translate(${left.toFixed(1)}px, ${top.toFixed(1)}px)`;
    // These keep the label inside the room.
    classList.toggle("is-low", top > 0.85 * height);
    classList.toggle("is-left", left < 0.06 * width);
    classList.toggle("is-right", left > 0.94 * width);
  }
}

// The WebSocket to cophase, which is opened again whenever it breaks. scene.py makes the messages.

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;

export class Connection {
  #socket;
  #handlers;
  #run = null;
  #hasEnded = false;
  #retryMs = FIRST_RETRY_MS;

  /** `handlers` has the functions onRun, onFrame, onRefusal and onLost. */
  constructor(handlers) {
    this.#handlers = handlers;
    this.#open();
  }

  ask(request) {
    this.#send(JSON.stringify(request));
  }

  #send(text) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(text);
  }

  #open() {
    this.#socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/[^/]*$/, "live")}`);
    this.#socket.onmessage = (event) => this.#take(JSON.parse(event.data));
    this.#socket.onclose = () => {
      if (this.#hasEnded) return;
      this.#handlers.onLost();
      setTimeout(() => this.#open(), this.#retryMs);
      this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
    };
  }

  #take(message) {
    if (message.kind === "run") {
      if (message.room) message.room.antennas = unpacked(message.room.antennas);
      this.#run = message;
      this.#handlers.onRun(message);
    } else if (message.kind === "refusal") {
      this.#handlers.onRefusal(message.reason);
    } else {
      this.#retryMs = FIRST_RETRY_MS;
      this.#hasEnded = message.has_ended;
      message.shown = this.#run && message.shown && unpackedRound(message.shown, this.#run);
      // A hidden tab gets no animation frames, so it asks for nothing more.
      requestAnimationFrame(() => {
        this.#send("drawn");
        this.#handlers.onFrame(message);
      });
    }
  }
}

function unpacked(base64, Type = Float64Array) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  return new Type(bytes.buffer);
}

function unpackedRound(shown, run) {
  const { nodes, receivers, field } = shown;
  nodes.phases = unpacked(nodes.phases, Float32Array);
  nodes.watts = unpacked(nodes.watts);
  nodes.states = Array.from(unpacked(nodes.states, Uint8Array), (code) => run.states[code]);
  for (const key of ["received", "predicted", "readings", "positions", "volts", "awake"]) {
    if (receivers[key] !== null) receivers[key] = unpacked(receivers[key]);
  }
  if (field) field.amplitudes = unpacked(field.amplitudes, Uint8Array);
  shown.recent = spansOf(unpacked(shown.recent), run.columns);
  shown.whole = spansOf(unpacked(shown.whole), run.columns);
  return shown;
}

function spansOf(values, columns) {
  return Array.from({ length: values.length / columns.length }, (_, row) => {
    const span = {};
    columns.forEach((name, column) => (span[name] = values[row * columns.length + column]));
    return span;
  });
}

// An antenna node of wire version 1.0 for the emulated air. It follows docs/reference/protocol.md.
//
//     npm install --prefix examples/javascript
//     cophase check-node -- node examples/javascript/node.js
//
// For real hardware, replace the three functions under "The radio". This node has no keys, reads no
// waveform files, and leaves it to ZeroMQ to reconnect.

import { createHash, randomInt } from "node:crypto";
import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

// ---- Settings, as check-node and LocalTestbed give them ----

function setting(variable, fallback) {
  const value = process.env[variable] ?? fallback;
  if (value === undefined) {
    console.error(`Set ${variable}; see docs/reference/check-node.md.`);
    process.exit(2);
  }
  return value;
}

const NAME = setting("COPHASE_NAME");
const COORDINATOR = setting("COPHASE_COORDINATOR", "tcp://127.0.0.1:7470");
const AIR = setting("COPHASE_AIR", "tcp://127.0.0.1:7471");
const POWER_LIMIT = Number(setting("COPHASE_ANTENNA_POWER"));
const SEED = BigInt(setting("COPHASE_WAVEFORM_SEED", "0"));
const LENGTH = Number(setting("COPHASE_WAVEFORM_LENGTH", "256"));
const SESSION = randomInt(1, 2 ** 48);

// ---- Complex numbers, as [real, imaginary] ----

const plus = ([a, b], [c, d]) => [a + c, b + d];
const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const polar = (modulus, angle) => [modulus * Math.cos(angle), modulus * Math.sin(angle)];
const norm = (vector) => Math.sqrt(vector.reduce((sum, [a, b]) => sum + a * a + b * b, 0));

function packVector(vector) {
  const bytes = Buffer.alloc(16 * vector.length);
  vector.flat().forEach((part, index) => bytes.writeDoubleLE(part, 8 * index));
  return bytes;
}

function unpackVector(binary) {
  const bytes = Buffer.from(binary);
  const at = (n) => [bytes.readDoubleLE(16 * n), bytes.readDoubleLE(16 * n + 8)];
  return Array.from({ length: bytes.length / 16 }, (_, n) => at(n));
}

// ---- The waveform ----

function makeWaveform() {
  const seed = Buffer.alloc(8);
  seed.writeBigUInt64LE(SEED);
  const shake = createHash("shake256", { outputLength: Math.ceil(LENGTH / 4) });
  const bytes = shake.update("cophase-waveform").update(seed).digest();
  const bit = (index) => (bytes[Math.floor(index / 8)] >> (index % 8)) & 1;
  const part = (index) => (1 - 2 * bit(index)) / Math.SQRT2;
  return Array.from({ length: LENGTH }, (_, n) => [part(2 * n), part(2 * n + 1)]);
}

function hashOf(waveform) {
  const bytes = Buffer.alloc(8 * waveform.length);
  waveform.flat().forEach((part, index) => bytes.writeFloatLE(part, 4 * index));
  return createHash("sha256").update(bytes).digest();
}

const WAVEFORM = makeWaveform();
const WAVEFORM_HASH = hashOf(WAVEFORM);

/** The L samples that a command asks for. Their mean power is never above the limit. */
function samplesFor({ phase, amplitude = 1, row }) {
  // One beam is a row of one weight.
  const weights = row === undefined ? [polar(1, phase)] : unpackVector(row);
  // A row's norm may be a little over 1, so divide by it.
  const scale = (Math.sqrt(POWER_LIMIT) * amplitude) / norm(weights);
  return WAVEFORM.map((sample, n) => {
    const beams = weights.map((weight, m) => {
      return times(weight, polar(scale, (2 * Math.PI * m * n) / LENGTH));
    });
    return times(sample, beams.reduce(plus));
  });
}

// ---- Frames ----

const isId = (value) => Number.isSafeInteger(value) && value >= 1;
const isText = (value) => typeof value === "string";
const between = (low, high) => (value) => Number.isFinite(value) && low <= value && value <= high;
const optional = (isValid) => (value) => value === undefined || isValid(value);
const isVersion = (v) => Array.isArray(v) && v.length === 2 && v.every(Number.isInteger);
const isSeconds = between(0, 1e6);

function isVector(value) {
  if (!(value instanceof Uint8Array) || value.length === 0 || value.length % 16 !== 0) return false;
  return norm(unpackVector(value)) <= 1e12;
}

const isRow = (value) => isVector(value) && Math.abs(norm(unpackVector(value)) - 1) <= 1e-6;

/** The messages that a node receives, with a test for each of their fields. */
const FIELDS = {
  welcome: { epoch: isId, serial: isId, heartbeat_s: isSeconds },
  refusal: { code: isText, reason: isText },
  csi_request: { epoch: isId, round: isId },
  command: {
    epoch: isId,
    round: isId,
    phase: between(-7, 7),
    apply_within_s: isSeconds,
    lease_s: isSeconds,
    amplitude: optional(between(0, 1)),
    row: optional(isRow),
  },
  silence: { epoch: isId, round: isId },
  observation: { epoch: isId, round: isId, csi: isVector },
};

/** The message in some frames, or null if it is not for this link. Throws if it is malformed. */
function read(frames, handlers) {
  if (frames.length !== 1) throw new Error("a message is one frame");
  const message = decode(frames[0]);
  if (!isVersion(message.v) || !isText(message.type)) throw new Error("no version or no type");
  if (message.v[0] !== 1 && message.type !== "refusal") {
    return { type: "refusal", reason: `the server speaks version ${message.v.join(".")}` };
  }
  if (!Object.hasOwn(handlers, message.type)) return null;
  for (const [field, isValid] of Object.entries(FIELDS[message.type])) {
    if (!isValid(message[field])) throw new Error(`bad ${field} in ${message.type}`);
  }
  return message;
}

function connect(endpoint) {
  // With a time-out of 0, a full queue drops the message and cannot hold up the end of a lease.
  const socket = new Dealer({ linger: 0, sendTimeout: 0, sendHighWaterMark: 32 });
  socket.connect(endpoint);
  return socket;
}

function send(socket, type, fields) {
  socket.send(encode({ v: [1, 0], type, ...fields })).catch(() => {});
}

async function listen(socket, handlers) {
  for await (const frames of socket) {
    let message = null;
    try {
      message = read(frames, handlers);
    } catch (error) {
      console.error(`Dropped a frame: ${JSON.stringify(error.message)}`);
    }
    if (message !== null) handlers[message.type](message);
  }
}

const control = connect(COORDINATOR);
const air = connect(AIR);

// ---- The radio ----

let onAir = null; // the epoch and round of the emission, while there is one

/** Starts a measurement. It ends in `onObservation`. */
function measure() {
  send(air, "pilot_request", { name: NAME, session: SESSION, epoch, round });
}

function transmit(samples) {
  onAir = { epoch, round };
  send(air, "emission", { name: NAME, ...onAir, samples: packVector(samples) });
}

function fallSilent() {
  if (onAir !== null) send(air, "emission_end", { name: NAME, ...onAir });
  onAir = null;
}

// ---- The node's states: one function for each row of the table ----

const now = () => performance.now() / 1000; // seconds, on a clock that is never set

let state = "idle";
let epoch = null;
let round = 0;
let t0 = 0;
let heartbeatS = 0.5;
let serial = 0; // of the last hello
let serialAtEpochChange = 0;
let heartbeatTimer, leaseTimer;

function restartHeartbeat() {
  clearTimeout(heartbeatTimer);
  heartbeatTimer = setTimeout(sayHello, 1000 * heartbeatS);
}

function tellCoordinator(type, fields) {
  send(control, type, fields);
  restartHeartbeat();
}

function sayHello() {
  serial += 1;
  tellCoordinator("hello", {
    name: NAME,
    session: SESSION,
    serial,
    power_limit: POWER_LIMIT,
    waveform_hash: WAVEFORM_HASH,
    scales_amplitude: true,
  });
}

function onWelcome(welcome) {
  if (welcome.epoch === epoch) return;
  if (welcome.serial <= serialAtEpochChange || welcome.serial > serial) return;
  fallSilent();
  epoch = welcome.epoch;
  round = 0;
  state = "idle";
  serialAtEpochChange = serial;
  heartbeatS = Math.max(welcome.heartbeat_s, 0.05);
  restartHeartbeat();
}

function onRequest(request) {
  if (request.epoch !== epoch || request.round <= round) return;
  fallSilent();
  round = request.round;
  t0 = now();
  state = "measuring";
  measure();
}

function onObservation(observation) {
  if (state !== "measuring" || observation.epoch !== epoch || observation.round !== round) return;
  state = "reported";
  tellCoordinator("csi_report", { epoch, round, csi: observation.csi });
}

function onCommand(command) {
  if (state !== "reported" || command.epoch !== epoch || command.round !== round) return;
  state = "idle";
  // Beyond L, beams repeat and add up, which would pass the power limit.
  if (command.row !== undefined && unpackVector(command.row).length > LENGTH) return;
  const samples = samplesFor(command);
  const elapsed = now() - t0;
  if (elapsed >= command.apply_within_s || elapsed >= command.lease_s) return;
  transmit(samples);
  tellCoordinator("applied", { epoch, round });
  clearTimeout(leaseTimer);
  leaseTimer = setTimeout(fallSilent, 1000 * (command.lease_s - elapsed));
}

function onSilence(silence) {
  if (silence.epoch !== epoch || silence.round < round) return;
  fallSilent();
  round = silence.round;
  state = "idle";
}

function onRefusal(refusal) {
  // JSON escapes the control characters that could take over a terminal.
  console.error(`Refused: ${JSON.stringify(refusal.reason)}`);
  stop(1);
}

function stop(exitCode) {
  fallSilent();
  if (epoch !== null) send(control, "goodbye", { epoch });
  state = "idle";
  epoch = null;
  serialAtEpochChange = Infinity; // no welcome can start it again
  clearTimeout(heartbeatTimer);
  setTimeout(() => process.exit(exitCode), 100); // time for the last messages to leave
}

process.on("SIGINT", () => stop(0));
process.on("SIGTERM", () => stop(0));
sayHello();
await Promise.all([
  listen(control, {
    welcome: onWelcome,
    csi_request: onRequest,
    command: onCommand,
    silence: onSilence,
    refusal: onRefusal,
  }),
  listen(air, { observation: onObservation, refusal: onRefusal }),
]);

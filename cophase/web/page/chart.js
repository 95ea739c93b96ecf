// Total power over the rounds: the latest one by one, and below them the whole run in spans.

import { COLOURS, begin, fitted, line, rem } from "./canvas.js";
import { byId, count, power, setText } from "./text.js";

const FEWEST_ROUNDS_SHOWN = 30;
// Of the peak. One killed node in fifty costs about 3%, which must show, and rounding must not.
const NARROWEST_RANGE = 0.1;
const LOWEST_IN_A_ZOOM = 0.6; // of the peak; a deeper fall is plain on an axis from 0
const NOTHING_READ = { low: NaN, high: NaN, probe_low: NaN, probe_high: NaN };

export function drawChart(shown, run) {
  // Readings are in watts even where predictions are relative, so the two cannot share an axis.
  const showsReceived = run.is_emulated || !run.relative;
  const [recent, whole] = [shown.recent, shown.whole].map((spans) =>
    showsReceived ? spans : spans.map((span) => ({ ...span, ...NOTHING_READ })),
  );
  byId("received-key").hidden = !whole.some((span) => span.high >= 0);
  for (const item of byId("chart-key").querySelectorAll("[data-column]")) {
    item.hidden = !whole.some((span) => span[item.dataset.column]);
  }
  setText(byId("chart-note"), rangeOf(recent)[0] ? "the axis does not start at 0" : "");
  const { pen, width, height } = begin(byId("chart"));
  const hasOverview = whole[0].first < recent[0].first;
  const [left, right] = [4.2 * rem(), width - 4];
  const overviewHeight = hasOverview ? Math.max(1.7 * rem(), 0.16 * height) : 0;
  const bottom = height - overviewHeight - 1.5 * rem();

  const plot = new Plot(pen, recent, { left, right, top: 0.5 * rem(), bottom });
  plot.drawAxes(run);
  plot.drawData(2.2);
  plot.labelEvents(shown.events);
  if (!hasOverview) return;

  const box = { left, right, top: height - overviewHeight, bottom: height - 3 };
  const overview = new Plot(pen, whole, box);
  const start = overview.x(recent[0].first);
  pen.fillStyle = `${COLOURS.text}08`;
  pen.fillRect(left, box.top, right - left, box.bottom - box.top);
  pen.fillStyle = `${COLOURS.text}18`;
  pen.fillRect(start, box.top, right - start, box.bottom - box.top);
  overview.drawData(1);
  Object.assign(pen, { fillStyle: COLOURS.muted, textAlign: "right", textBaseline: "middle" });
  pen.fillText("all", left - 8, (box.top + box.bottom) / 2);
}

/** Spans of rounds in a box. history.py says what a span holds. */
class Plot {
  constructor(pen, spans, box) {
    Object.assign(this, { pen, spans }, box);
    this.first = spans[0].first;
    this.last = Math.max(spans.at(-1).last, this.first + FEWEST_ROUNDS_SHOWN);
    const [least, most] = rangeOf(spans);
    const height = Math.max(this.bottom - this.top, 6 * rem());
    this.step = roundStep(((most - least) * 2 * rem()) / height);
    const half = this.step / 2;
    [this.least, this.most] = [Math.floor(least / half) * half, Math.ceil(most / half) * half];
  }

  x(round) {
    return this.left + ((round - this.first) / (this.last - this.first)) * (this.right - this.left);
  }

  y(watts) {
    return this.bottom - ((watts - this.least) / (this.most - this.least)) * (this.bottom - this.top);
  }

  drawAxes(run) {
    const { pen, left, right, bottom } = this;
    Object.assign(pen, { strokeStyle: COLOURS.line, fillStyle: COLOURS.muted, lineWidth: 1 });
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (let tick = Math.ceil(this.least / this.step - 0.001); tick * this.step <= this.most * 1.001; tick++) {
      const y = Math.round(this.y(tick * this.step)) + 0.5;
      line(pen, left, y, right, y);
      pen.fillText(power(Math.abs(tick) * this.step, run, true), left - 8, y);
    }
    const labelY = bottom + 0.85 * rem();
    const step = Math.max(1, roundStep(((this.last - this.first) * 5 * rem()) / (right - left)));
    pen.textAlign = "center";
    for (let round = Math.ceil(this.first / step) * step; round <= this.last; round += step) {
      if (this.x(round) < right - 1.5 * rem()) pen.fillText(count(round), this.x(round), labelY);
    }
  }

  drawData(lineWidth) {
    const { pen, top, bottom } = this;
    this.#mark(isSearching, `${COLOURS.probe}1c`, top, bottom - top);
    this.#mark((span) => span.no_beam, `${COLOURS.degraded}30`, top, bottom - top);
    this.#mark((span) => span.failed, `${COLOURS.fault}40`, top, bottom - top);
    this.#mark((span) => span.degraded, COLOURS.degraded, bottom, 3);
    const glow = pen.createLinearGradient(0, top, 0, bottom);
    glow.addColorStop(0, `${COLOURS.received}48`);
    glow.addColorStop(1, `${COLOURS.received}04`);
    pen.fillStyle = glow;
    for (const points of this.#curves("low", "high")) {
      this.#trace([[points[0][0], bottom], ...points, [points.at(-1)[0], bottom]]);
      pen.fill();
    }
    this.#stroke(this.#curves("low", "high"), COLOURS.received, lineWidth, []);
    const predicted = this.#curves("predicted_low", "predicted_high");
    const isSmall = lineWidth < 2; // dots would hide a thin line
    const hasReceived = this.spans.some((span) => span.high >= 0);
    if (!isSmall || !hasReceived) {
      this.#stroke(predicted, COLOURS.predicted, hasReceived ? 3 : lineWidth, hasReceived ? [0, 9] : []);
    }
    for (const span of this.spans) {
      const x = this.x(span.first);
      if (span.probe_high >= 0) {
        const [high, low] = [this.y(span.probe_high), this.y(span.probe_low)];
        pen.fillStyle = COLOURS.probe;
        pen.fillRect(x - lineWidth / 1.5, high - 1.5, lineWidth * 1.3, low - high + 3);
      }
      if (span.faults || span.learned) {
        pen.fillStyle = span.faults ? COLOURS.fault : COLOURS.good;
        pen.fillRect(x - 0.75, top, 1.5, bottom - top);
      }
      if (span.acts) {
        const half = 2 + lineWidth;
        pen.fillStyle = COLOURS.muted;
        this.#trace([[x - half, top], [x + half, top], [x, top + 1.7 * half]]);
        pen.fill();
      }
    }
  }

  /** From the newest back, each label gets the space that the one after it left. */
  labelEvents(events) {
    const { pen } = this;
    Object.assign(pen, { textAlign: "right", textBaseline: "bottom" });
    let free = Infinity;
    for (const { round, kind, text } of [...events].reverse()) {
      const x = this.x(round) - 5;
      if (!["fault", "learned"].includes(kind) || x > free || x < this.left + 3 * rem()) continue;
      const isFault = kind === "fault";
      const label = fitted(pen, isFault ? text : "learned", Math.min(10 * rem(), x - this.left));
      pen.fillStyle = isFault ? COLOURS.fault : COLOURS.good;
      pen.fillText(label, x, isFault ? this.bottom - 3 : (this.top + this.bottom) / 2); // clear of most probes
      free = x - pen.measureText(label).width - 10;
    }
  }

  /** Fills a strip under each run of spans for which `applies` holds. */
  #mark(applies, colour, top, height) {
    this.pen.beginPath();
    for (const span of this.spans.filter(applies)) {
      const start = Math.max(Math.floor(this.x(span.first - 0.5)), this.left);
      const end = Math.min(Math.ceil(this.x(span.last + 0.5)), this.right);
      this.pen.rect(start, top, end - start, height);
    }
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  /** Lists of points through both extremes of each span. A span without a value breaks the curve. */
  #curves(low, high) {
    const curves = [[]];
    for (const span of this.spans) {
      const x = this.x((span.first + span.last) / 2);
      if (Number.isFinite(span[high])) {
        curves.at(-1).push([x, this.y(span[high])]);
        if (span[low] < span[high]) curves.at(-1).push([x, this.y(span[low])]);
      } else if (curves.at(-1).length) {
        curves.push([]);
      }
    }
    return curves.filter((points) => points.length);
  }

  #trace(points) {
    this.pen.beginPath();
    this.pen.moveTo(points[0][0] - 0.01, points[0][1]); // so that a single point shows as a dot
    for (const [x, y] of points) this.pen.lineTo(x, y);
  }

  #stroke(curves, colour, lineWidth, dashes) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth });
    this.pen.setLineDash(dashes);
    for (const points of curves) {
      this.#trace(points);
      this.pen.stroke();
    }
    this.pen.setLineDash([]);
  }
}

/** The powers that the axis must cover. It starts at 0, unless all of them are near the peak. */
function rangeOf(spans) {
  const columns = ["low", "high", "predicted_low", "predicted_high", "probe_low", "probe_high"];
  const powers = spans.flatMap((span) => columns.map((name) => span[name])).filter(Number.isFinite);
  const [low, peak] = [Math.min(...powers), Math.max(0, ...powers)];
  if (!peak) return [0, 1];
  if (low < LOWEST_IN_A_ZOOM * peak) return [0, 1.1 * peak];
  const range = Math.max(peak - low, NARROWEST_RANGE * peak);
  return [peak - 1.3 * range, peak + 0.15 * range];
}

/** Whether a span and one beside it are mostly probes. A tracker's single ones get only a dot. */
function isSearching(span, index, spans) {
  const isMostlyProbes = (each) => each && 2 * each.probes > each.last - each.first + 1;
  return isMostlyProbes(span) && [spans[index - 1], spans[index + 1]].some(isMostlyProbes);
}

/** The smallest of 1, 2, 5, 10 and so on that is at least this. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least * 0.999);
}

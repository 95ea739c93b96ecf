// What the three drawings share.

const style = getComputedStyle(document.documentElement);

/** The style sheet's colours by name. They are read at each use, since the scheme may change. */
export const COLOURS = new Proxy({}, { get: (_, name) => style.getPropertyValue(`--${name}`).trim() });
export const LIGHT_SCHEME = matchMedia("(prefers-color-scheme: light)");
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const rem = () => parseFloat(style.fontSize);

/** Clears a canvas, and makes it as sharp as the screen. Coordinates are CSS pixels. */
export function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `${0.78 * rem()}px ${style.fontFamily}`;
  pen.lineCap = pen.lineJoin = "round";
  return { pen, width, height };
}

export function line(pen, x0, y0, x1, y1) {
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

export function circle(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

/** The text, cut short with an ellipsis if it is wider than that. */
export function fitted(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text];
  while (letters.length && pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

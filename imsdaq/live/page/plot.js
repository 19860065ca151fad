// Lines in an SVG. Labels go in as text nodes, never as markup.

function add(svg, kind, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, kind);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  svg.append(node);
}

function scale([low, high], from, to) {
  return (value) => (high > low ? from + ((value - low) / (high - low)) * (to - from) : (from + to) / 2);
}

export function extent(values) {
  const known = values.filter((value) => value !== null);
  return [Math.min(...known), Math.max(...known)];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks([low, high], step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(10)));
}

// A null leaves a gap.
function path(xs, ys, toX, toY) {
  const point = (y, index) => `${toX(xs[index]).toFixed(1)} ${toY(y).toFixed(1)}`;
  const startsAnew = (index) => index === 0 || ys[index - 1] === null;
  return ys.map((y, i) => (y === null ? "" : startsAnew(i) ? `M${point(y, i)}h0` : `L${point(y, i)}`)).join("");
}

export function drawTrend(svg, xs, ys, range) {
  const { width, height } = svg.getBoundingClientRect();
  svg.replaceChildren();
  if (ys.length < 2 || ys.every((y) => y === null)) return;
  if (range[0] === 0) add(svg, "line", { x1: 0, x2: width, y1: height - 2, y2: height - 2 });
  add(svg, "path", { d: path(xs, ys, scale(extent(xs), 0, width), scale(range, height - 2, 2)) });
}

export function drawTrace(svg, { lines, note }, simulated) {
  const { width, height } = svg.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(svg).fontSize);
  const centred = { x: width / 2, "text-anchor": "middle" };
  svg.replaceChildren();
  if (!lines) return add(svg, "text", { ...centred, y: height / 2 }, note);
  if (simulated) add(svg, "text", { ...centred, y: height / 2, class: "mark" }, "SIMULATED");

  const [left, right, top, bottom] = [3.6 * em, width - 0.8 * em, em, height - 2.6 * em];
  const [first, last] = extent(lines.flatMap((line) => extent(line.x)));
  const xRange = [first < last / 4 ? 0 : first, last];
  const [low, high] = extent(lines.flatMap((line) => extent(line.y)));
  const yStep = roundStep((high - low || 1) / Math.max(2, (bottom - top) / (2.6 * em)));
  // Whole halves of a step, so that the axis stands still while noise comes and goes.
  const half = yStep / 2;
  const yRange = [Math.floor(low / half) * half, (Math.floor((high + 0.05 * (high - low)) / half) + 1) * half];
  const [toX, toY] = [scale(xRange, left, right), scale(yRange, bottom, top)];

  for (const y of ticks(yRange, yStep)) {
    add(svg, "line", { x1: left, x2: right, y1: toY(y), y2: toY(y) });
    add(svg, "text", { x: left - 0.5 * em, y: toY(y) + 0.35 * em, "text-anchor": "end" }, y);
  }
  for (const x of ticks(xRange, roundStep((xRange[1] - xRange[0]) / Math.max(2, (right - left) / (4 * em))))) {
    add(svg, "line", { x1: toX(x), x2: toX(x), y1: bottom, y2: bottom + 0.3 * em });
    add(svg, "text", { x: toX(x), y: bottom + 1.2 * em, "text-anchor": "middle" }, x);
  }
  add(svg, "text", { x: (left + right) / 2, y: height - 0.1 * em, "text-anchor": "middle" }, "time (ms)");

  const labels = [];
  for (const line of lines) {
    add(svg, "path", { d: path(line.x, line.y, toX, toY) });
    if (!line.name) continue;
    const tallest = line.y.indexOf(extent(line.y)[1]);
    const label = { x: toX(line.x[tallest]), y: toY(line.y[tallest]) - 0.4 * em, reach: 0.32 * em * line.name.length };
    const touches = (other) => Math.abs(other.x - label.x) < other.reach + label.reach && Math.abs(other.y - label.y) < em;
    while (labels.some(touches)) label.y -= em / 2;
    labels.push(label);
    if (label.y > em / 2) add(svg, "text", { x: label.x, y: label.y, "text-anchor": "middle", class: "name" }, line.name);
  }
}

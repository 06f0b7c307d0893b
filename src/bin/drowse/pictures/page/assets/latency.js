// Percentile curves: a chart for each kind of latency, and a line in it for each run.

const LATENCIES = [
  { key: "startDelay", title: "Start delay", meaning: "arrival to start; mostly deliberate" },
  { key: "response", title: "Response", meaning: "arrival to finish" },
  { key: "slack", title: "Slack", meaning: "finish to deadline, down to the least", low: true },
  { key: "lateness", title: "Lateness", meaning: "deadline to finish, of the jobs that missed" },
  { key: "wakeupLateness", title: "Wake-up lateness", meaning: "how late workers started" },
];
const DASH = 6;
const CHART = { width: 380, height: 210, left: 54, right: 356, top: 10, bottom: 186 };

function svgElement(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function showLatency({ runs }) {
  const charts = LATENCIES.flatMap((kind) => {
    const lines = runs
      .map((run, index) => ({ run, points: run.curves[kind.key], colour: seriesColour(index) }))
      .filter(({ points }) => points.length > 0);
    if (lines.length === 0) return [];
    const heading = [element("h3", "", kind.title), element("p", "quiet hint", kind.meaning)];
    return [element("div", "", ...heading, latencyChart(kind, lines))];
  });
  if (charts.length === 0) return byId("latency").append(element("p", "quiet", "No job ran."));
  const keys = runs.map((run, index) => legendKey(seriesColour(index), run.label));
  byId("latency").append(element("p", "legend", ...keys), element("div", "charts", ...charts));
}

function percentile(kind, nines) {
  const beyond = 100 * 0.1 ** nines;
  return `${Number((kind.low ? beyond : 100 - beyond).toFixed(Math.max(0, Math.ceil(nines) - 1)))}%`;
}

/** A logarithmic scale for `times`. Zero, which it cannot hold, gets a step of its own below. */
function timeScale(times) {
  const positive = times.filter((time) => time > 0);
  const ticks = positive.length < times.length ? [0] : [];
  const lowest = positive.length > 0 ? Math.floor(Math.log10(Math.min(...positive))) : 3;
  const highest = Math.max(lowest + 1, Math.ceil(Math.log10(Math.max(1, ...positive))));
  const floor = lowest - ticks.length;
  for (let power = lowest; power <= highest; power++) ticks.push(10 ** power);
  const share = (time) => (time > 0 ? (Math.log10(time) - floor) / (highest - floor) : 0);
  return { ticks, y: (time) => CHART.bottom - share(time) * (CHART.bottom - CHART.top) };
}

function latencyChart(kind, lines) {
  const { width, height, left, right, top, bottom } = CHART;
  const furthest = Math.max(
    1,
    greatest(lines, ({ points }) => points.at(-1).nines),
  );
  const x = (nines) => left + (nines / furthest) * (right - left);
  const { ticks, y } = timeScale(lines.flatMap(({ points }) => points.map(({ time }) => time)));

  const chart = svgElement("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
  chart.setAttribute("aria-label", `${kind.title} by percentile`);
  for (const time of ticks) {
    chart.append(
      svgElement("line", { x1: left, x2: right, y1: y(time), y2: y(time) }),
      svgElement("text", { x: left - 6, y: y(time) + 4, "text-anchor": "end" }, duration(time)),
    );
  }
  for (let nines = 0; nines <= furthest; nines++) {
    chart.append(svgElement("line", { x1: x(nines), x2: x(nines), y1: top, y2: bottom }));
    if (nines % Math.ceil(furthest / 5.5) > 0) continue;
    const place = { x: x(nines), y: bottom + 16, "text-anchor": "middle" };
    chart.append(svgElement("text", place, percentile(kind, nines)));
  }
  const paths = lines.map(({ points }) =>
    points.map(({ nines, time }) => `${x(nines)},${y(time)}`).join(" "),
  );
  for (const [index, { points, colour }] of lines.entries()) {
    const path = paths[index];
    // Lines that coincide take turns in dashes, so that the last does not hide the rest.
    const alike = paths.flatMap((other, at) => (other === path ? [at] : []));
    const dashes = {
      "stroke-dasharray": `${DASH} ${DASH * (alike.length - 1)}`,
      "stroke-dashoffset": DASH * alike.indexOf(index),
    };
    const worst = points.at(-1);
    const paint = `var(--${colour})`;
    chart.append(
      svgElement("polyline", { points: path, ...dashes, style: `stroke: ${paint}` }),
      svgElement("circle", {
        cx: x(worst.nines),
        cy: y(worst.time),
        r: 3,
        style: `fill: ${paint}`,
      }),
    );
  }

  chart.addEventListener("pointerleave", hideTooltip);
  chart.addEventListener("pointermove", (event) => {
    const frame = chart.getBoundingClientRect();
    const across = (((event.clientX - frame.left) * width) / frame.width - left) / (right - left);
    const pointAt = (points) =>
      points.find(({ nines }) => nines >= across * furthest) ?? points.at(-1);
    const nines = greatest(lines, ({ points }) => pointAt(points).nines);
    const rows = lines.map(({ run, points }) => [run.label, duration(pointAt(points).time)]);
    const where = across >= 1 ? "worst" : percentile(kind, nines);
    showTooltip(event, { title: `${kind.title} at ${where}`, rows });
  });
  return chart;
}

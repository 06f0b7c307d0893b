// Finds what lies under the pointer in a run's rows, and describes it for the tooltip.

/** How many pixels the pointer may be off by. */
const POINTER_REACH = 3;

const jobTitle = (job) => job.name ?? `job ${job.id}`;

/** A title and rows, with the `job` if it is one; or null. */
function inspect(page, lane, scale, x, y) {
  const time = scale.time(x);
  if (x < GUTTER || time > lane.timeline.end) return null;
  const reach = POINTER_REACH * scale.perPixel;
  const near = { from: Math.max(0, time - reach), to: Math.min(page.end, time + reach) };
  const { exact } = levelsOfDetail(page, lane, scale);
  const isExact = touching(exact, { from: time, to: time }).length > 0;

  if (y < FIRST_ROW_TOP - 8) {
    if (!isExact) return describeArrivals(page, lane.timeline, near);
    const arrivals = within(lane.timeline.jobs, near, (job) => job.arrival);
    const job = nearest(arrivals, (each) => Math.abs(each.arrival - time));
    return job && describeJob(lane.timeline.run, job);
  }
  if (lane.refusals && y >= lane.refusals.top) {
    if (!isDetailed(page, near)) return describeArrivals(page, lane.timeline, near);
    const refused = within(lane.timeline.refused, near, (job) => job.arrival);
    const job = nearest(refused, (each) => Math.abs(each.arrival - time));
    return job && describeJob(lane.timeline.run, job);
  }
  const row = lane.rows[Math.max(0, Math.floor((y - FIRST_ROW_TOP) / lane.pitch))];
  if (!row) return null;
  if (!isExact) return describeLoad(page, row.processor, near);
  const distance = (job) => Math.max(0, job.from - time, time - job.to);
  const job = nearest(jobsRunning(row.processor, near), distance);
  if (job) return describeJob(lane.timeline.run, job);
  return describeState(page, lane.timeline, row.processor, time);
}

/** Of equally near jobs the last, which is the one that had preempted the others. */
function nearest(jobs, distance) {
  return jobs.reduce((best, job) => (best && distance(best) < distance(job) ? best : job), null);
}

function describeJob(run, job) {
  const { rejected, missed, overran, panicked } = job.outcome;
  const allowed = job.deadline - job.arrival;
  const rows = [
    ["stream", run.streams[job.stream]],
    ["arrived", instant(job.arrival, 1000)],
    ["due", `${duration(Math.abs(allowed))} ${allowed < 0 ? "earlier" : "later"}`],
  ];
  if (job.processor === null) {
    rows.push(["never ran", rejected ? "refused" : "cancelled", rejected ? "bad" : ""]);
  } else {
    const slack = duration(Math.abs(job.deadline - job.to));
    rows.push(
      ["waited", duration(job.from - job.arrival)],
      ["start to finish", `${duration(job.to - job.from)} on processor ${job.processor}`],
      missed ? ["missed by", `${slack} (${missed})`, "bad"] : ["slack", slack],
    );
  }
  if (overran) rows.push(["budget", "overran", "bad"]);
  if (panicked) rows.push(["result", "panicked", "bad"]);
  return { title: jobTitle(job), rows, job };
}

function describeState(page, timeline, processor, time) {
  const off = offAround(page, timeline, processor, time);
  const spell = off ?? touching(processor.spells, { from: time, to: time })[0];
  if (!spell) return null;
  const state = off ? "off" : spell.busy ? "busy" : "standby";
  const totals = timeline.run.processors[processor.index];
  const length = `${off && !off.whole ? "at least " : ""}${duration(spell.to - spell.from)}`;
  const offShare = percent(totals.off_ns / timeline.run.elapsed);
  return {
    title: `processor ${processor.index}: ${state}`,
    rows: [
      ["from", instant(spell.from, 1000)],
      ["for", length],
      ["whole run", `${offShare} off, ${plural(totals.wakeups, "wake-up")}`],
    ],
  };
}

/** `span`, widened to the bins that it lies in. */
function wholeBins({ binWidth, end }, span) {
  const from = Math.floor(span.from / binWidth) * binWidth;
  return { from, to: Math.min(end, Math.ceil(span.to / binWidth) * binWidth) };
}

function spanRows({ from, to }) {
  return [
    ["from", instant(from, (to - from) / 10)],
    ["for", duration(to - from)],
  ];
}

function describeArrivals(page, { summary }, near) {
  const total = (values) => count(binTotal(page, values, near));
  const counts = [
    ["arrived", total(summary.arrivals)],
    ["refused", total(summary.rejections)],
  ];
  return { title: "arrivals", rows: [...spanRows(wholeBins(page, near)), ...counts] };
}

function describeLoad(page, processor, near) {
  const span = wholeBins(page, near);
  const { busy, on } = load(page, processor, span);
  const total = (values) => count(binTotal(page, values, near));
  const about = isDetailed(page, span) ? "" : "about ";
  return {
    title: `processor ${processor.index}`,
    rows: [
      ...spanRows(span),
      ["busy", about + percent(busy)],
      ["standby", about + percent(on - busy)],
      ["wake-ups", total(processor.summary.wakeups)],
      ["misses", total(processor.summary.misses)],
    ],
  };
}

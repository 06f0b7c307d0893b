// Unpacks the page's data, and answers questions about a span of time. Times are nanoseconds.

/** The unit in which a summary gives shares of a bin. */
const WHOLE_BIN = 1000;

async function loadPage() {
  const text = atob(byId("data").textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const page = await new Response(inflated).json();
  page.timelines = page.timelines.map((stored) => unpackTimeline(page, stored));
  page.tasks = page.isTaskTable ? namedTasks(page.timelines) : [];
  // Jobs take the colour of their task, or else of their stream.
  for (const { jobs } of page.timelines) {
    for (const job of jobs) job.colour = seriesColour(page.tasks.length > 0 ? job.id : job.stream);
  }
  return page;
}

/** The tasks that the page holds jobs of, in the table's order. */
function namedTasks(timelines) {
  const tasks = new Map();
  for (const { jobs } of timelines) {
    for (const { id, name } of jobs)
      if (name !== null && !tasks.has(id)) tasks.set(id, { id, name });
  }
  return [...tasks.values()].sort((a, b) => a.id - b.id);
}

function unpackTimeline(page, stored) {
  const jobs = unpackJobs(stored.jobs);
  const ran = new Map(stored.processors.map(({ index }) => [index, []]));
  for (const job of jobs) ran.get(job.processor)?.push(job);
  const processors = stored.processors.map((each) => unpackProcessor(each, ran.get(each.index)));
  const refused = jobs.filter((job) => job.outcome.rejected);
  return { ...stored, run: page.runs[stored.run], jobs, refused, processors };
}

function unpackJobs(columns) {
  let [arrival, id] = [0, 0];
  return columns.arrivalStep.map((step, row) => {
    arrival += step;
    id += columns.idStep[row];
    const from = arrival + columns.wait[row];
    return {
      id,
      arrival,
      deadline: arrival + columns.dueAfter[row],
      from,
      to: from + columns.length[row],
      processor: columns.processor[row],
      stream: columns.stream[row],
      name: columns.name.values[columns.name.rows[row]],
      outcome: columns.outcome.values[columns.outcome.rows[row]],
    };
  });
}

function unpackProcessor({ index, spells: columns, wakeupSteps, summary }, jobs) {
  let [to, busyBefore, onBefore] = [0, 0, 0];
  const spells = columns.gap.map((gap, row) => {
    const [from, length, busy] = [to + gap, columns.length[row], columns.busy[row] === 1];
    const spell = { from, to: (to = from + length), busy, busyBefore, onBefore };
    busyBefore += busy ? length : 0;
    onBefore += length;
    return spell;
  });
  let at = 0;
  const wakeups = wakeupSteps.map((step) => (at += step));

  // In this order a job that preempts another is painted over it.
  jobs.sort((a, b) => a.from - b.from || b.to - a.to);
  notePreemptions(jobs);
  const reach = furthestSoFar(jobs, (job) => job.to);
  const misses = jobs.filter((job) => job.outcome.missed).sort((a, b) => a.to - b.to);
  return { index, spells, wakeups, jobs, reach, misses, summary };
}

/** Gives each of one processor's `jobs`, sorted by start, those that interrupted it. */
function notePreemptions(jobs) {
  const started = [];
  for (const job of jobs) {
    while (started.at(-1)?.to <= job.from) started.pop();
    if (started.length > 0) (started.at(-1).preemptedBy ??= []).push(job);
    started.push(job);
  }
}

/** The running maximum of `timeOf`, by which spans that overlap can be searched. */
function furthestSoFar(items, timeOf) {
  let furthest = 0;
  return items.map((item) => (furthest = Math.max(furthest, timeOf(item))));
}

/** The index of the first of the sorted `items` that `isReached`, or their count. */
function firstWhere(items, isReached) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isReached(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The `items` whose times, in which they are sorted, lie in `span`. */
function within(items, span, timeOf = (time) => time) {
  const first = firstWhere(items, (item) => timeOf(item) >= span.from);
  return items.slice(
    first,
    firstWhere(items, (item) => timeOf(item) > span.to),
  );
}

/** Those of the sorted, separate `spans` that touch `span`. */
function touching(spans, span) {
  const first = firstWhere(spans, (each) => each.to >= span.from);
  return spans.slice(
    first,
    firstWhere(spans, (each) => each.from > span.to),
  );
}

function jobsRunning(processor, span) {
  const first = firstWhere(processor.reach, (to) => to >= span.from);
  const last = firstWhere(processor.jobs, (job) => job.from > span.to);
  return processor.jobs.slice(first, last).filter((job) => job.to >= span.from);
}

/** Whether the page holds everything that happened in `span`. */
function isDetailed(page, span) {
  const window = page.detailed[firstWhere(page.detailed, (each) => each.to >= span.to)];
  return window !== undefined && window.from <= span.from;
}

/** The parts of `span` for which the page holds only summaries. */
function summarised(page, span) {
  const parts = [];
  let from = span.from;
  for (const window of touching(page.detailed, span)) {
    if (window.from > from) parts.push({ from, to: window.from });
    from = window.to;
  }
  return from < span.to ? [...parts, { from, to: span.to }] : parts;
}

/** The values of the bins that `span` lies in. */
function binsOf(page, values, span) {
  const first = Math.min(Math.floor(span.from / page.binWidth), values.length - 1);
  return values.slice(first, Math.max(first + 1, Math.ceil(span.to / page.binWidth)));
}

const binTotal = (page, values, span) => sum(binsOf(page, values, span), Number);
const binMean = (page, values, span) =>
  binTotal(page, values, span) / binsOf(page, values, span).length;

/** Time spent busy, and on, in the spells before `time`. */
function spentBefore({ spells }, time) {
  const spell = spells[firstWhere(spells, (each) => each.from > time) - 1];
  if (!spell) return { busy: 0, on: 0 };
  const part = Math.min(time, spell.to) - spell.from;
  return { busy: spell.busyBefore + (spell.busy ? part : 0), on: spell.onBefore + part };
}

/** The shares of `span` that a processor spent busy and on: exact if they can be, else by bin. */
function load(page, processor, span) {
  if (isDetailed(page, span)) {
    const [before, after] = [spentBefore(processor, span.from), spentBefore(processor, span.to)];
    const length = span.to - span.from;
    return { busy: (after.busy - before.busy) / length, on: (after.on - before.on) / length };
  }
  const share = (values) => binMean(page, values, span) / WHOLE_BIN;
  const busy = share(processor.summary.busy);
  return { busy, on: Math.min(1, busy + share(processor.summary.standby)) };
}

/**
 * The time off that includes `time`, or null if the processor was on. It is not `whole` if it
 * reaches into a part of the run that the page holds no spells for.
 */
function offAround(page, timeline, { spells }, time) {
  const next = firstWhere(spells, (spell) => spell.to > time);
  const [from, to] = [spells[next - 1]?.to ?? 0, spells[next]?.from ?? timeline.end];
  const window = touching(page.detailed, { from: time, to: time })[0];
  if (to <= time || !window) return null;
  const whole = isDetailed(page, { from, to }) && (next < spells.length || !timeline.cutShort);
  return { from: Math.max(from, window.from), to: Math.min(to, window.to), whole };
}

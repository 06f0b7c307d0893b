// Draws one run: a row of arrivals, and under it a row for each processor that ever woke and
// one for refused jobs.

const ARRIVALS = { top: 4, height: 12 };
const FIRST_ROW_TOP = 46;
/** Rows thinner than this have no room for text. */
const ROOMY_ROW = 14;
/** Past this many jobs a pixel, single jobs would paint a mostly idle core solid. */
const MOST_JOBS_A_PIXEL = 1.5;
/** Past this many, the lines from arrivals to starts would hide everything else. */
const MOST_WAIT_LINES = 700;

/**
 * Where the rows go. Many processors get thin rows, so that a run stays about a screen high. All
 * runs get rows of one height, or the busier-looking one would merely be the one with fewer.
 */
function layOut(page, timeline) {
  const most = Math.max(
    1,
    greatest(page.timelines, (each) => each.processors.length),
  );
  const pitch = Math.min(clamp(Math.floor(330 / most), 5, 36), 4000 / most);
  const height = pitch >= 24 ? pitch - 10 : pitch >= 5 ? Math.round(pitch * 0.75) : pitch;
  const rows = timeline.processors.map((processor, place) => {
    return { processor, top: FIRST_ROW_TOP + place * pitch, height };
  });
  const bottom = FIRST_ROW_TOP + rows.length * pitch;
  const unwoken = timeline.run.processors.length - rows.length;
  const below = Math.ceil(bottom + (unwoken > 0 ? 24 : 2));
  const refusals = timeline.run.jobs.rejected > 0 ? { top: below, height: 20 } : null;
  return { rows, pitch, bottom, unwoken, refusals, height: below + (refusals ? 24 : 0) };
}

/** The parts of `span` for which the page holds single jobs. */
function detailedParts(page, span) {
  return touching(page.detailed, span).map((window) => {
    return { from: Math.max(window.from, span.from), to: Math.min(window.to, span.to) };
  });
}

/** Splits the view into the parts drawn job by job and those drawn as shares of time. */
function levelsOfDetail(page, lane, scale) {
  const known = { from: scale.span.from, to: Math.min(scale.span.to, lane.timeline.end) };
  if (known.from >= known.to) return { exact: [], coarse: [] };
  if (isCrowded(page, scale)) return { exact: [], coarse: [known] };
  return { exact: detailedParts(page, known), coarse: summarised(page, known) };
}

/** Single jobs look heavier than shares of time, so all runs change over together. */
function isCrowded(page, { span, perPixel }) {
  const pixels = sum(detailedParts(page, span), (part) => part.to - part.from) / perPixel;
  return page.timelines.some(({ processors }) =>
    processors.some((processor) => {
      const first = firstWhere(processor.reach, (to) => to >= span.from);
      const jobs = firstWhere(processor.jobs, (job) => job.from > span.to) - first;
      // A few bundles of many jobs each are still best drawn as they are.
      return (
        jobs > MOST_JOBS_A_PIXEL * pixels && touching(processor.spells, span).length > pixels / 4
      );
    }),
  );
}

/** The most lines from arrivals to starts that any run has in `part`; all fade alike. */
function mostWaitLines(page, part) {
  return greatest(page.timelines, ({ jobs, processors }) =>
    Math.max(
      within(jobs, part, (job) => job.arrival).length,
      sum(processors, (processor) => jobsRunning(processor, part).length),
    ),
  );
}

function drawLane(page, lane, view) {
  const paint = new Painter(lane.canvas, view);
  drawRowNames(paint, lane);
  paint.clipToPlot();
  const { end, cutShort } = lane.timeline;
  for (const row of lane.rows) paint.box("off", { from: 0, to: end }, row.top, row.height);
  if (lane.unwoken > 0) {
    const whole = { from: 0, to: end };
    paint.box("off", whole, lane.bottom, 20);
    paint.caption("quiet", cutShort ? "off" : "off for the whole run", whole, lane.bottom + 10.5);
  }

  const { exact, coarse } = levelsOfDetail(page, lane, paint);
  for (const part of coarse) drawCoarse(paint, page, lane, part);
  for (const part of exact) drawExact(paint, page, lane, part);
  if (lane.refusals) drawRefusals(paint, page, lane);
  const after = cutShort ? "not recorded: the trace was full" : "this run had ended";
  paint.caption("quiet", after, { from: end, to: Infinity }, (FIRST_ROW_TOP + lane.bottom) / 2);
  if (lane.marked) drawMarked(paint, lane, lane.marked);
}

function drawRowNames(paint, { rows, pitch, bottom, unwoken, refusals, timeline }) {
  paint.rowName("arrivals", ARRIVALS.top + ARRIVALS.height / 2);
  const every = Math.ceil(ROOMY_ROW / pitch);
  rows.forEach(({ processor: { index }, top, height }, place) => {
    const { core } = timeline.run.processors[index];
    const name = core === null ? `processor ${index}` : `${index} on CPU ${core}`;
    if (place % every === 0) paint.rowName(name, top + height / 2);
  });
  const others = rows.length > 0 ? `${count(unwoken)} more` : plural(unwoken, "processor");
  if (unwoken > 0) paint.rowName(others, bottom + 10.5);
  if (refusals) paint.text("miss", "refused", 0, refusals.top + refusals.height / 2);
}

/** A cross where each refused job arrived, or a bar where the page holds only their number. */
function drawRefusals(paint, page, { timeline, refusals: { top, height } }) {
  const known = { from: paint.span.from, to: Math.min(paint.span.to, timeline.end) };
  paint.faded(0.1, () => paint.box("miss", { from: 0, to: timeline.end }, top, height));
  for (const part of summarised(page, known)) {
    for (const column of paint.columns(part)) {
      if (binTotal(page, timeline.summary.rejections, column) > 0)
        paint.box("miss", column, top + 5, height - 10);
    }
  }
  const refused = within(timeline.refused, known, (job) => job.arrival);
  for (const job of onePerPixel(paint, refused, (job) => job.arrival)) {
    paint.cross("miss", job.arrival, top + height / 2, 5);
  }
}

function drawCoarse(paint, page, lane, part) {
  const { summary, jobs } = lane.timeline;
  const columns = paint.columns(part, lane.rows.length > 16 ? 3 : 1);
  const peak = greatest(summary.arrivals, Number);
  for (const column of columns) {
    const exact = isDetailed(page, column) && within(jobs, column, (job) => job.arrival);
    const rate = exact?.length === 0 ? 0 : binMean(page, summary.arrivals, column);
    const height = Math.ceil((ARRIVALS.height * rate) / Math.max(1, peak));
    paint.box("series-7", column, ARRIVALS.top + ARRIVALS.height - height, height);
  }
  for (const { processor, top, height } of lane.rows) {
    for (const column of columns) {
      paint.loadBar(column, load(page, processor, column), top, height);
      const misses = isDetailed(page, column)
        ? within(processor.misses, column, (job) => job.to).length
        : binTotal(page, processor.summary.misses, column);
      if (misses > 0) paint.box("miss", column, top - 2, Math.min(6, height), 2);
    }
  }
  const exact = isDetailed(page, part);
  const caption = exact
    ? "shares of time: zoom in for single jobs"
    : "shares of time, from a summary";
  paint.caption("quiet", caption, part, FIRST_ROW_TOP - 14);
}

function drawExact(paint, page, lane, part) {
  const running = lane.rows.map((row) => jobsRunning(row.processor, part));
  const arriving = within(lane.timeline.jobs, part, (job) => job.arrival);
  const lines = mostWaitLines(page, part);
  const room = (part.to - part.from) / (paint.span.to - paint.span.from);
  if (lines <= MOST_WAIT_LINES * room) {
    const rowOf = new Map(lane.rows.map((row) => [row.processor.index, row]));
    paint.faded(clamp(60 / lines, 0.2, 0.5), () => {
      for (const job of new Set([...arriving, ...running.flat()])) {
        if (rowOf.has(job.processor)) drawWait(paint, job, rowOf.get(job.processor), 1);
      }
    });
  }
  for (const job of onePerPixel(paint, arriving, (job) => job.arrival)) {
    paint.tick(job.colour, job.arrival, ARRIVALS.top, ARRIVALS.height, 1.5);
  }
  const cancelled = arriving.filter((job) => job.processor === null && !job.outcome.rejected);
  for (const job of onePerPixel(paint, cancelled, (job) => job.arrival)) {
    paint.cross("quiet", job.arrival, ARRIVALS.top + ARRIVALS.height / 2, 4);
  }
  lane.rows.forEach((row, place) => {
    drawStates(paint, page, lane.timeline, row, part);
    drawJobs(paint, row, running[place]);
    drawEvents(paint, row, part);
  });
}

function onePerPixel(scale, items, timeOf) {
  const pixel = (item) => Math.round(scale.x(timeOf(item)));
  return items.filter((item, index) => index === 0 || pixel(item) !== pixel(items[index - 1]));
}

/** A line from a job's arrival to its start. Where many meet, jobs were bundled. */
function drawWait(paint, job, row, width) {
  const [from, to] = [paint.x(job.arrival) + 0.75, paint.x(job.from) + 0.75];
  const top = ARRIVALS.top + ARRIVALS.height;
  const { pen } = paint;
  paint.use(job.colour);
  pen.lineWidth = width;
  pen.beginPath();
  pen.moveTo(from, top);
  pen.bezierCurveTo(from, top + 16, to, FIRST_ROW_TOP - 18, to, FIRST_ROW_TOP);
  pen.lineTo(to, row.top);
  pen.stroke();
}

function drawStates(paint, page, timeline, { processor, top, height }, part) {
  const spells = touching(processor.spells, part);
  for (const spell of spells) if (!spell.busy) paint.box("standby", spell, top, height);
  for (const spell of spells) if (spell.busy) paint.box("busy", spell, top, height);
  if (height < ROOMY_ROW) return;
  for (const time of [part.from, ...spells.map((spell) => spell.to)]) {
    const gap = offAround(page, timeline, processor, time);
    if (!gap) continue;
    const text = gap.whole ? `off ${duration(gap.to - gap.from)}` : "off";
    paint.caption("quiet", text, gap, top + height / 2 + 0.5);
  }
}

function drawJobs(paint, { top, height }, jobs) {
  let paintedTo = -Infinity;
  for (const job of jobs) {
    const [left, right] = [paint.x(job.from), paint.x(job.to)];
    if (right - left < 1 && Math.abs(right - paintedTo) < 1) continue;
    paintedTo = right;
    paint.box(job.colour, job, top, height, 1.5);
    if (right - left > 4) paint.faded(0.7, () => paint.tick("card", job.from, top, height, 0.5));
  }
  if (height < ROOMY_ROW) return;
  jobs.forEach((job, index) => {
    const untilPreempted = {
      from: job.from,
      to: Math.min(job.to, jobs[index + 1]?.from ?? job.to),
    };
    paint.caption("card", jobTitle(job), untilPreempted, top + height / 2 + 0.5);
  });
}

function drawEvents(paint, { processor, top, height }, part) {
  const size = clamp(height / 6, 1.5, 4);
  for (const time of onePerPixel(paint, within(processor.wakeups, part), Number)) {
    const [x, y] = [paint.x(time), top + height];
    paint.polygon("wakeup", [x, y], [x + size, y + 1.5 * size], [x - size, y + 1.5 * size]);
  }
  const misses = within(processor.misses, part, (job) => job.to);
  for (const job of onePerPixel(paint, misses, (job) => job.to)) {
    paint.diamond("card", job.to, top, size + 3.5);
    paint.diamond("miss", job.to, top, size + 2);
  }
}

/** Picks out one job: its wait, its run and its deadline. */
function drawMarked(paint, lane, job) {
  const row = lane.rows.find(({ processor }) => processor.index === job.processor);
  if (row) {
    drawWait(paint, job, row, 2.5);
    paint.use("ink");
    paint.pen.lineWidth = 1.5;
    const left = paint.x(job.from);
    paint.pen.strokeRect(left, row.top, Math.max(2, paint.x(job.to) - left), row.height);
  }
  const name = job.outcome.missed ? "miss" : "ink";
  paint.tick(name, job.deadline, ARRIVALS.top, (row ? row.top + row.height : FIRST_ROW_TOP) - 4);
  paint.text(name, "deadline", paint.x(job.deadline) + 5, FIRST_ROW_TOP - 20);
}

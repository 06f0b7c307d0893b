// Results by task: a table of them, and under each run a row of the timeline for each task.

const TASK_ROW = { pitch: 22, bar: 10 };
const MOST_TASK_ROWS = 200;
/** Of more tasks than this, the table shows the worst and folds the rest away. */
const OPEN_TASKS = 16;
/** With fewer pixels than this for each job, arrivals and deadlines would merge into a band. */
const PIXELS_FOR_MARKS = 6;

const lostJobs = (task) => task.jobs.missed + task.jobs.rejected;

function showTaskResults({ runs }) {
  const tasks = resultsByTask(runs);
  if (tasks.length === 0) return byId("tasks").remove();
  const isSingle = runs.length === 1;
  const headings = isSingle
    ? ["missed", "refused", "worst response"]
    : runs.map((run) => run.label);
  const row = (results) => {
    const { name, stream, jobs } = results.find(Boolean);
    const start = [name, stream, count(jobs.submitted)].map((text) => element("td", "", text));
    return [...start, ...results.flatMap(isSingle ? cellsOfOnlyRun : cellOfComparedRun)];
  };
  const tableOf = (some) => table(["task", "stream", "jobs", ...headings], some.map(row));
  const rest = tasks.length > OPEN_TASKS ? tasks.sort(worstFirst).splice(OPEN_TASKS) : [];
  const about = [
    isSingle ? "" : "The worst response under each policy.",
    rest.length > 0 ? "Those with the most jobs missed or refused come first, then the slowest." : "",
  ];
  byId("tasks").append(
    element("p", "quiet", about.join(" ")),
    tableOf(tasks),
    rest.length > 0 ? folded(plural(rest.length, "more task"), () => tableOf(rest)) : "",
  );
}

/** For each task, its result in each run that has one. */
function resultsByTask(runs) {
  const results = runs.map(resultsByKey);
  const keys = new Set(results.flatMap((tasks) => [...tasks.keys()]));
  return [...keys].map((key) => results.map((tasks) => tasks.get(key)));
}

function worstFirst(a, b) {
  const lost = (results) => sum(results.filter(Boolean), lostJobs);
  const slowest = (results) => greatest(results.filter(Boolean), (task) => task.response_max_ns);
  return lost(b) - lost(a) || slowest(b) - slowest(a);
}

/** A run's results under keys that hold across runs, even where tasks share a name. */
function resultsByKey(run) {
  const [results, seen] = [new Map(), new Map()];
  for (const task of run.tasks) {
    const key = JSON.stringify([task.stream, task.name]);
    seen.set(key, (seen.get(key) ?? 0) + 1);
    results.set(key + seen.get(key), task);
  }
  return results;
}

const worstResponse = (task) => (task?.jobs.completed > 0 ? duration(task.response_max_ns) : "–");

function cellsOfOnlyRun(task) {
  const trouble = (number) => element("td", number > 0 ? "bad" : "", count(number));
  return [
    trouble(task.jobs.missed),
    trouble(task.jobs.rejected),
    element("td", "", worstResponse(task)),
  ];
}

function cellOfComparedRun(task) {
  const cell = element("td", "", worstResponse(task));
  for (const [name, number] of [
    ["missed", task?.jobs.missed],
    ["refused", task?.jobs.rejected],
  ]) {
    if (number > 0) cell.append(element("div", "bad hint", `${count(number)} ${name}`));
  }
  return cell;
}

/** The tasks that get a row: all, or of too many the worst, in the order of the table of results. */
function tasksWithRows({ tasks, runs }) {
  if (tasks.length <= MOST_TASK_ROWS) return tasks;
  const names = resultsByTask(runs)
    .sort(worstFirst)
    .map((results) => results.find(Boolean).name);
  const ranks = new Map(names.map((name, rank) => [name, rank]).reverse());
  const rank = ({ name }) => ranks.get(name) ?? names.length;
  return tasks.toSorted((a, b) => rank(a) - rank(b)).slice(0, MOST_TASK_ROWS);
}

function layOutTasks(page, timeline) {
  const rows = new Map(
    tasksWithRows(page).map(({ id, name }, place) => [
      id,
      { name, top: 2 + place * TASK_ROW.pitch, jobs: [] },
    ]),
  );
  for (const job of timeline.jobs) rows.get(job.id)?.jobs.push(job);
  for (const row of rows.values()) {
    row.reach = furthestSoFar(row.jobs, (job) => Math.max(job.deadline, job.to));
  }
  const others = page.tasks.length - rows.size;
  return {
    rows: [...rows.values()],
    others,
    height: 4 + (rows.size + (others > 0)) * TASK_ROW.pitch,
  };
}

/** The jobs of a row that, from arrival to deadline or finish, touch `span`. */
function jobsInRow({ jobs, reach }, span) {
  const first = firstWhere(reach, (time) => time >= span.from);
  return jobs.slice(
    first,
    firstWhere(jobs, (job) => job.arrival > span.to),
  );
}

function drawTaskRows(page, lane, view) {
  const paint = new Painter(lane.canvas, view);
  const { pitch } = TASK_ROW;
  for (const { name, top } of lane.rows) paint.rowName(name, top + pitch / 2);
  if (lane.others > 0) paint.rowName(`${count(lane.others)} more`, lane.height - pitch / 2);
  paint.clipToPlot();
  const gaps = summarised(page, view);
  if (gaps.length > 2) {
    // Samples of the run, side by side, would look like tasks that keep pausing.
    paint.box("off", view, 0, lane.height);
    return paint.caption("quiet", "zoom in for single jobs", view, pitch / 2);
  }
  for (const part of gaps) {
    paint.box("off", part, 0, lane.height);
    paint.caption("quiet", "the page holds no single jobs here", part, lane.height / 2);
  }
  for (const row of lane.rows) {
    const floor = row.top + pitch - 4;
    paint.box("line", view, floor, 1);
    const jobs = jobsInRow(row, view);
    const isRoomy = jobs.length * PIXELS_FOR_MARKS <= paint.width;
    for (const job of isRoomy ? jobs : onePerPixel(paint, jobs, (job) => job.arrival)) {
      if (job.processor !== null) drawTaskJob(paint, job, floor, isRoomy);
    }
    for (const job of jobs) {
      if (job.outcome.rejected) paint.cross("miss", job.arrival, floor - 6, 4);
      else if (job.outcome.missed) paint.diamond("miss", job.to, floor - TASK_ROW.bar, 4);
    }
  }
  if (lane.marked) paint.tick("ink", lane.marked.deadline, 0, lane.height);
}

/** A tick at its arrival, a thin line while it waits, a bar while it runs, and its deadline. */
function drawTaskJob(paint, job, floor, withMarks) {
  const { bar } = TASK_ROW;
  let from = job.from;
  for (const other of [...(job.preemptedBy ?? []), { from: job.to, to: job.to }]) {
    if (other.from >= from) paint.box(job.colour, { from, to: other.from }, floor - bar, bar, 1.5);
    from = other.to;
  }
  if (!withMarks) return;
  paint.box(job.colour, { from: job.arrival, to: job.to }, floor - 1, 2);
  paint.tick(job.colour, job.arrival, floor - 5, 5);
  const [x, y] = [paint.x(job.deadline) + 0.5, floor - bar];
  paint.polygon(job.outcome.missed ? "miss" : "ink", [x, y], [x + 3, y - 6], [x - 3, y - 6]);
}

/** As `inspect` does for processors' rows. */
function inspectTaskRows(page, lane, scale, x, y) {
  const row = lane.rows[Math.floor(y / TASK_ROW.pitch)];
  if (!row || x < GUTTER) return null;
  const [time, reach] = [scale.time(x), POINTER_REACH * scale.perPixel];
  const jobs = jobsInRow(row, { from: time - reach, to: time + reach });
  const job = nearest(jobs, (each) => Math.max(0, each.from - time, time - each.to));
  return job && describeJob(lane.timeline.run, job);
}

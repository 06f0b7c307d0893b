// The timeline section: which span is in view, and the ways to change it.

const NARROWEST_VIEW = 100;
const ZOOM_STEP = 2;
/** After this many milliseconds with no change, what is off the screen is drawn too. */
const SETTLED = 200;

class TimelineSection {
  constructor(page) {
    this.page = page;
    this.overview = new Overview(page);
    this.lanes = page.timelines.map((timeline) => this.addLane(timeline));
    /** The lanes of task rows, once they have been asked for. */
    this.taskLanes = [];
    /** Late and refused jobs alike. */
    this.misses = this.lanes
      .flatMap((lane) => {
        const late = lane.rows.flatMap((row) => row.processor.misses);
        return [...late, ...lane.timeline.refused].map((job) => ({ lane, job }));
      })
      .sort((a, b) => a.job.to - b.job.to);
    /** The index of the miss last jumped to, until the view is moved by hand. */
    this.missIndex = null;
    byId("axis").style.height = `${AXIS_HEIGHT}px`;
    this.addLegend();
    this.listen();
    this.show(spanInAddress() ?? page.opening);
    this.draw(Infinity);
  }

  addLane(timeline) {
    const { label, jobs } = timeline.run;
    const counts = element("span", "quiet");
    const heading = element("div", "bar", element("h3", "", label), counts);
    if (jobs.rejected > 0) {
      heading.append(
        element("span", "bad", `${count(jobs.rejected)} of all ${count(jobs.submitted)} refused`),
      );
    }
    const parts = { timeline, counts, draw: drawLane, inspect, ...layOut(this.page, timeline) };
    const lane = this.withCanvas(parts, `Timeline of ${label}`);
    byId("lanes").append(element("div", "lane", heading, lane.canvas));
    return lane;
  }

  addTaskLane({ timeline, canvas }) {
    const parts = {
      timeline,
      draw: drawTaskRows,
      inspect: inspectTaskRows,
      ...layOutTasks(this.page, timeline),
    };
    const lane = this.withCanvas(parts, `Tasks under ${timeline.run.label}`);
    canvas.after(lane.canvas);
    return lane;
  }

  withCanvas(parts, description) {
    const lane = { ...parts, canvas: element("canvas"), marked: null };
    lane.canvas.style.height = `${lane.height}px`;
    lane.canvas.setAttribute("role", "img");
    lane.canvas.setAttribute("aria-label", description);
    listenToGestures(this, lane);
    return lane;
  }

  get shownLanes() {
    return [...this.lanes, ...this.taskLanes.filter((lane) => !lane.canvas.hidden)];
  }

  toggleTaskRows() {
    if (this.page.tasks.length === 0) return;
    const wasShown = this.shownLanes.length > this.lanes.length;
    if (this.taskLanes.length === 0)
      this.taskLanes = this.lanes.map((lane) => this.addTaskLane(lane));
    for (const { canvas } of this.taskLanes) canvas.hidden = wasShown;
    this.deadlineKey.hidden = wasShown;
    byId("task-rows").setAttribute("aria-pressed", !wasShown);
    this.redraw();
  }

  addLegend() {
    const { tasks, timelines } = this.page;
    const streams = timelines[0].run.streams.map((name, id) => ({ id, name }));
    const series = tasks.length > 0 ? tasks : streams;
    const isNamed = tasks.length > 0 || streams.length > 1;
    const keys = series
      .slice(0, SERIES_COLOURS)
      .map(({ id, name }) => legendKey(seriesColour(id), isNamed ? name : "busy"));
    const others = series.length - keys.length;
    if (others > 0)
      keys.push(element("span", "quiet", `and ${count(others)} more, in the same colours`));
    if (isNamed) keys.unshift(element("span", "quiet", "busy with"));
    this.deadlineKey = Object.assign(legendKey("ink", "deadline", "down"), { hidden: true });
    keys.push(
      legendKey("standby", "standby"),
      legendKey("off", "off", "outlined"),
      legendKey("wakeup", "wake-up", "up"),
      legendKey("quiet", "arrival, with a line to its start", "tick"),
      this.deadlineKey,
    );
    const any = (outcome) => this.page.runs.some((run) => run.jobs[outcome] > 0);
    if (any("missed")) keys.push(legendKey("miss", "miss", "diamond"));
    if (any("rejected")) keys.push(legendKey("miss", "refused", "cross"));
    if (any("cancelled")) keys.push(legendKey("quiet", "cancelled", "cross"));
    byId("legend").append(...keys);
  }

  listen() {
    const actions = [
      ["previous-miss", ["p"], () => this.jumpToMiss(-1)],
      ["next-miss", ["n"], () => this.jumpToMiss(1)],
      ["task-rows", ["t"], () => this.toggleTaskRows()],
      ["zoom-out", ["-"], () => this.zoom(ZOOM_STEP)],
      ["zoom-in", ["+", "="], () => this.zoom(1 / ZOOM_STEP)],
      ["whole", ["0"], () => this.show(this.overview.whole)],
      ["reset", [], () => this.show(this.page.opening)],
      [null, ["ArrowLeft"], () => this.pan(-this.length / 4)],
      [null, ["ArrowRight"], () => this.pan(this.length / 4)],
    ];
    for (const [id, , act] of actions) if (id) byId(id).addEventListener("click", act);
    byId("previous-miss").hidden = byId("next-miss").hidden = this.misses.length === 0;
    const kinds = new Set(
      this.misses.map(({ job }) => (job.outcome.rejected ? "Refused" : "Missed")),
    );
    const kind = kinds.size > 1 ? "Missed or refused" : [...kinds][0];
    byId("previous-miss").textContent = "‹";
    byId("previous-miss").setAttribute("aria-label", `Previous: ${kind}`);
    byId("next-miss").textContent = `${kind} ›`;
    byId("task-rows").hidden = this.page.tasks.length === 0;
    addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      actions.find(([, keys]) => keys.includes(event.key))?.[2]();
    });

    const { canvas } = this.overview;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.centreOn(this.snapped(event.offsetX));
    });
    canvas.addEventListener("pointermove", ({ pointerId, offsetX }) => {
      if (canvas.hasPointerCapture(pointerId)) this.centreOn(this.overview.timeAt(offsetX));
    });

    addEventListener("hashchange", () => this.show(spanInAddress() ?? this.page.opening));
    addEventListener("resize", () => this.redraw());
    addEventListener("scroll", () => {
      hideTooltip();
      this.drawSoon();
    });
    // Paper has its own width and colours, and no frame comes before it is printed.
    const drawAll = () => {
      colours.clear();
      this.redraw();
      this.draw(Infinity);
    };
    addEventListener("beforeprint", drawAll);
    addEventListener("afterprint", drawAll);
    matchMedia("print").addEventListener("change", drawAll);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  }

  get length() {
    return this.view.to - this.view.from;
  }

  /** The time at `x` in the overview, or the middle of a detailed window too narrow to aim at. */
  snapped(x) {
    const [from, to] = [x - POINTER_REACH, x + POINTER_REACH].map((at) => this.overview.timeAt(at));
    const narrow = touching(this.page.detailed, { from, to }).find(
      (w) => w.to - w.from < to - from,
    );
    return narrow ? (narrow.from + narrow.to) / 2 : (from + to) / 2;
  }

  centreOn(time) {
    this.pan(time - this.view.from - this.length / 2);
  }

  pan(by) {
    this.show({ from: this.view.from + by, to: this.view.to + by });
  }

  zoom(factor, about = this.view.from + this.length / 2) {
    const allowed = Math.max(factor, NARROWEST_VIEW / this.length);
    const moved = (time) => about + (time - about) * allowed;
    this.show({ from: moved(this.view.from), to: moved(this.view.to) }, this.missIndex);
  }

  jumpToMiss(direction) {
    const total = this.misses.length;
    if (total === 0) return;
    const first = direction > 0 ? 0 : total - 1;
    const index = this.missIndex === null ? first : (this.missIndex + direction + total) % total;
    const { lane, job } = this.misses[index];
    const from = Math.min(job.arrival, job.deadline);
    const to = Math.max(job.to, job.deadline);
    const border = (to - from) / 2;
    this.show({ from: from - border, to: to + border }, index);
    lane.canvas.style.scrollMargin = `${byId("axis").parentNode.offsetHeight + 40}px 0 20px`;
    lane.canvas.scrollIntoView({ block: "nearest" });
  }

  /** Picks out `job` in `lane`, or else the miss last jumped to. */
  mark(lane, job) {
    const miss = this.misses[this.missIndex];
    const marked = job ?? (miss?.lane === lane ? miss.job : null);
    if (marked === lane.marked) return;
    Object.assign(lane, { marked, stale: true });
    this.drawSoon();
  }

  show(span, missIndex = null) {
    const { end } = this.page;
    const length = Math.min(end, Math.max(NARROWEST_VIEW, span.to - span.from));
    const from = clamp(span.from, 0, end - length);
    this.view = { from, to: from + length };
    this.missIndex = missIndex;
    for (const lane of this.shownLanes) this.mark(lane, null);
    hideTooltip();
    this.redraw();
  }

  redraw() {
    this.stale = true;
    for (const lane of this.shownLanes) lane.stale = true;
    this.drawSoon();
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
    // A capture of the whole page does not scroll, and tells no script that it is coming.
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.draw(Infinity), SETTLED);
  }

  /** Draws what is stale, up to `reach` pixels off the screen. */
  draw(reach = 200) {
    if (this.stale) {
      this.stale = false;
      byId("position").textContent = this.position();
      this.overview.draw(this.view);
      drawAxis(this.view);
      for (const lane of this.lanes) lane.counts.textContent = this.countsInView(lane.timeline);
    }
    for (const lane of this.shownLanes) {
      const { top, bottom } = lane.canvas.getBoundingClientRect();
      // With hundreds of rows, drawing only those near the screen keeps panning smooth.
      if (lane.stale && bottom > -reach && top < innerHeight + reach) {
        lane.stale = false;
        lane.draw(this.page, lane, this.view);
      }
    }
  }

  position() {
    if (this.missIndex === null) return `${duration(this.length)} of ${duration(this.page.end)}`;
    const { job } = this.misses[this.missIndex];
    const all = sum(this.page.runs, (run) => run.jobs.missed + run.jobs.rejected);
    const held = all > this.misses.length ? ` in this page (${count(all)} in all)` : "";
    const fate = job.outcome.rejected
      ? "refused"
      : `${duration(job.to - job.deadline)} late (${job.outcome.missed})`;
    return `${count(this.missIndex + 1)} of ${count(this.misses.length)}${held}: ${jobTitle(job)}, ${fate}`;
  }

  /** Empty where the page does not hold enough to count exactly. */
  countsInView({ processors, thinned, cutShort, end }) {
    const { page, view } = this;
    if (thinned || !isDetailed(page, view) || (cutShort && view.to > end)) return "";
    const jobs = sum(processors, (processor) => jobsRunning(processor, view).length);
    const wakeups = sum(processors, (processor) => within(processor.wakeups, view).length);
    const standby = sum(processors, (processor) => {
      const { busy, on } = load(page, processor, view);
      return Math.round((on - busy) * this.length);
    });
    const idle = standby > 0 ? `${duration(standby)} of standby` : "no standby";
    return `in view: ${plural(jobs, "job")}, ${plural(wakeups, "wake-up")}, ${idle}`;
  }
}

/** The span that an address ending in `#120-180` asks for, in milliseconds. */
function spanInAddress() {
  const [from, to] = location.hash
    .slice(1)
    .split("-")
    .map((millis) => Number(millis) * 1e6);
  return from < to ? { from, to } : null;
}

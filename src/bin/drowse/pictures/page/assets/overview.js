// The strip that shows the whole of every run, and the axis of the part in view.

const AXIS_HEIGHT = 28;

class Overview {
  constructor(page) {
    this.page = page;
    this.canvas = byId("overview");
    this.pitch = page.timelines.length > 2 ? 14 : 40 / page.timelines.length;
    this.canvas.style.height = `${this.pitch * page.timelines.length + 5}px`;
    this.whole = { from: 0, to: page.end };
    this.runs = page.timelines.map((timeline) => {
      const added = (column) =>
        timeline.summary.arrivals.map((_, bin) =>
          sum(timeline.processors, (processor) => processor.summary[column][bin]),
        );
      return { timeline, busy: added("busy"), standby: added("standby"), misses: added("misses") };
    });
  }

  timeAt(x) {
    return new Scale(this.canvas, this.whole).time(x);
  }

  draw(view) {
    const { page, pitch } = this;
    const paint = new Painter(this.canvas, this.whole);
    const columns = paint.columns(this.whole, 2);
    const loads = this.runs.map((run) =>
      columns.map((column) => {
        const busy = binMean(page, run.busy, column);
        return { busy, on: busy + binMean(page, run.standby, column) };
      }),
    );
    // One scale for all runs, so that their heights can be compared.
    const peak = Math.max(
      1e-9,
      greatest(loads.flat(), ({ on }) => on),
    );

    this.runs.forEach(({ timeline, misses }, place) => {
      const [top, height] = [1 + place * pitch, pitch - 2];
      paint.rowName(this.runs.length > 1 ? timeline.run.label : "whole run", top + height / 2);
      paint.box("off", { from: 0, to: timeline.end }, top, height);
      paint.faded(0.6, () => {
        loads[place].forEach(({ busy, on }, index) => {
          paint.loadBar(columns[index], { busy: busy / peak, on: on / peak }, top, height);
        });
      });
      for (const column of columns) {
        const lost =
          binTotal(page, misses, column) + binTotal(page, timeline.summary.rejections, column);
        if (lost > 0) paint.box("miss", column, top, Math.max(2, Math.round(height / 4)));
      }
    });
    const bottom = this.runs.length * pitch;
    if (!isDetailed(page, this.whole)) {
      for (const window of page.detailed) paint.box("ink", window, bottom + 2, 2, 2);
    }
    const width = Math.max(3, paint.x(view.to) - paint.x(view.from) - 1);
    paint.use("ink");
    paint.pen.lineWidth = 1.5;
    paint.pen.strokeRect(
      Math.min(paint.x(view.from), paint.right - width - 1),
      0.75,
      width,
      bottom - 1,
    );
  }
}

function drawAxis(view) {
  const paint = new Painter(byId("axis"), view);
  const unit = unitFor(view.to);
  const labelWidth = paint.pen.measureText(instant(view.to, 50 * paint.perPixel, unit)).width;
  const least = Math.max(1, (labelWidth + Math.min(40, paint.width / 25)) * paint.perPixel);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => each >= least);
  paint.box("line", view, AXIS_HEIGHT - 1, 1);
  for (let index = Math.ceil(view.from / step); index * step <= view.to; index++) {
    const x = paint.x(index * step);
    paint.tick("quiet", index * step, AXIS_HEIGHT - 5, 5);
    if (x + labelWidth / 2 < paint.right) {
      paint.text("quiet", instant(index * step, step, unit), x, AXIS_HEIGHT - 13, "center");
    }
  }
}

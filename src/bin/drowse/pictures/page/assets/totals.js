// The figures for whole runs: headline counts, notes and the energy chart.

const wakeupsOf = (run) => sum(run.processors, (processor) => processor.wakeups);

function offShare({ processors, elapsed }) {
  const time = elapsed * processors.length;
  return time > 0 ? percent(sum(processors, (processor) => processor.off_ns) / time) : "–";
}

function jobsPerWakeup(run) {
  const wakeups = wakeupsOf(run);
  const ratio = (run.jobs.completed + run.jobs.panicked) / wakeups;
  return wakeups === 0 ? "–" : ratio >= 100 ? count(ratio) : threeFigures(ratio);
}

/** The headline's columns. One that no run has anything for is left out. */
function headlineFigures(runs) {
  const trouble = (name) => ({
    name,
    text: (run) => count(run.jobs[name]),
    isBad: (run) => name !== "cancelled" && run.jobs[name] > 0,
    appliesTo: (run) => name === "missed" || run.jobs[name] > 0,
  });
  const optional = (name, of, format) => ({
    name,
    text: (run) => (of(run) === null ? "–" : format(of(run))),
    appliesTo: (run) => of(run) !== null,
  });
  return [
    { name: "jobs", text: (run) => count(run.jobs.submitted) },
    ...["missed", "rejected", "overran", "panicked", "cancelled"].map(trouble),
    { name: "wake-ups", text: (run) => count(wakeupsOf(run)) },
    { name: "jobs a wake-up", text: jobsPerWakeup },
    optional("OS wake-ups", (run) => run.osWakeups, count),
    {
      name: "processors",
      text: (run) => count(run.processors.length),
      appliesTo: () => runs.length > 1,
    },
    { name: "time off", text: offShare },
    { name: "modelled energy", text: (run) => joules(run.energy.modelled_joules) },
    optional("measured energy", (run) => run.energy.measured_joules, joules),
  ].filter(({ appliesTo = () => true }) => runs.some(appliesTo));
}

function showHeadline({ runs }) {
  const values = (of) => [...new Set(runs.map(of))].join(" or ");
  byId("settings").textContent = [
    values((run) => run.mode),
    values((run) => plural(run.streams.length, "stream")),
    `break-even ${values((run) => duration(run.breakEven))}`,
    `margin ${values((run) => duration(run.margin))}`,
  ].join(" · ");

  const figures = headlineFigures(runs);
  const value = (tag, figure, run) =>
    element(tag, figure.isBad?.(run) ? "bad" : "", figure.text(run));
  if (runs.length === 1) {
    const tile = (figure) =>
      element("div", "tile", value("b", figure, runs[0]), element("span", "quiet", figure.name));
    return byId("headline").append(element("div", "tiles", ...figures.map(tile)));
  }
  const names = ["policy", ...figures.map(({ name }) => name)];
  const row = (run) =>
    element(
      "tr",
      "",
      element("td", "", run.label),
      ...figures.map((each) => value("td", each, run)),
    );
  const head = element("tr", "", ...names.map((name) => element("th", "", name)));
  byId("headline").append(
    element("div", "card totals", element("table", "", head, ...runs.map(row))),
  );
}

function showNotes(page) {
  const about = (run, note) => (page.runs.length > 1 ? `${run.label}: ${note}` : note);
  const notes = page.runs.flatMap((run) => run.notes.map((note) => about(run, note)));
  for (const { run, cutShort, thinned, end } of page.timelines) {
    const full =
      `The trace filled up after ${duration(end)} of ${duration(run.elapsed)}, so the timeline ` +
      "stops there. Counts, energy and latencies cover the whole run.";
    if (cutShort) notes.push(about(run, full));
    if (thinned)
      notes.push(about(run, "So many jobs came at once that not all arrivals are drawn."));
  }
  if (page.timelines.length > 0 && !isDetailed(page, { from: 0, to: page.end })) {
    notes.push(
      "To stay small, this page holds single jobs only where the overview is underlined, and " +
        `elsewhere a summary of every ${duration(page.binWidth)}. --trace writes them all.`,
    );
  }
  byId("notes").append(...notes.map((note) => element("li", "", note)));
}

const ENERGY_PARTS = [
  { key: "busy", colour: "busy", name: "busy" },
  { key: "standby", colour: "standby", name: "standby" },
  { key: "waking", colour: "wakeup", name: "waking up" },
];

function showEnergy({ runs, baselines }) {
  const all = [...runs, ...baselines];
  const modelled = (run) => run.energy.modelled_joules;
  const most = greatest(all, modelled);
  const parts = (run) => ENERGY_PARTS.map((part) => ({ ...part, amount: run.joules[part.key] }));
  const powers = all.map(
    ({ energy }) => `${energy.busy_watts} W busy and ${energy.standby_watts} W in standby`,
  );
  const bars = all.flatMap((run) => {
    // Work that was refused costs nothing, which would otherwise pass for a saving.
    const lost = ["missed", "rejected"].filter((name) => run.jobs[name] > 0);
    const remarks = lost.map((name) => element("span", "bad", ` ${count(run.jobs[name])} ${name}`));
    const ratio = run !== all[0] && modelled(all[0]) > 0 ? modelled(run) / modelled(all[0]) : null;
    if (ratio !== null)
      remarks.unshift(element("span", "quiet", ` ${ratio.toFixed(2)}× ${all[0].label}`));
    return energyBar(run, parts(run), most, [joules(modelled(run)), ...remarks]);
  });
  byId("energy").append(
    element(
      "p",
      "quiet",
      `Not measured: worked out from ${[...new Set(powers)].join(", or ")}. ` +
        "A wake-up costs the break-even time in standby.",
    ),
    element("div", "bars", ...bars),
    element("p", "legend", ...ENERGY_PARTS.map(({ colour, name }) => legendKey(colour, name))),
  );
  showMeasuredEnergy(all.filter((run) => run.energy.measured_joules !== null));
}

/** On a scale of its own: a meter counts the whole machine, so it cannot be set against the model. */
function showMeasuredEnergy(runs) {
  if (runs.length === 0) return;
  const most = greatest(runs, (run) => run.energy.measured_joules);
  const bars = runs.flatMap((run) => {
    const amount = run.energy.measured_joules;
    return energyBar(run, [{ colour: "series-7", name: "measured", amount }], most, [
      joules(amount),
    ]);
  });
  byId("energy").append(
    element("h2", "", "Measured energy"),
    element("p", "quiet", "From the machine's RAPL counters, for all processes together."),
    element("div", "bars", ...bars),
  );
}

/** The three cells of one row of bars. */
function energyBar(run, parts, most, figures) {
  const stack = element("div", "stack");
  for (const { colour, amount } of parts) {
    const piece = stack.appendChild(element("div"));
    piece.style.width = `${most > 0 ? (100 * amount) / most : 0}%`;
    piece.style.background = `var(--${colour})`;
  }
  const rows = parts.map(({ name, amount }) => [name, joules(amount)]);
  stack.addEventListener("pointermove", (event) => showTooltip(event, { title: run.label, rows }));
  stack.addEventListener("pointerleave", hideTooltip);
  const name = element(
    "div",
    "",
    element("b", "", run.label),
    element("span", "quiet", ` ${run.mode}`),
  );
  return [name, stack, element("div", "", ...figures)];
}

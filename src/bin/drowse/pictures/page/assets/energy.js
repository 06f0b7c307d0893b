// The energy chart: a bar for each run, with a line on what its policy does.

const ENERGY_PARTS = [
  { key: "busy", colour: "busy", name: "busy" },
  { key: "standby", colour: "standby", name: "standby" },
  { key: "waking", colour: "wakeup", name: "waking up" },
];

function showEnergy({ runs, baselines }) {
  const all = [...runs, ...baselines];
  const modelled = (run) => run.energy.modelled_joules;
  const whole = all.filter((run) => run.jobs.rejected === 0);
  const base = whole.find((run) => run.label === "eager") ?? whole[0] ?? all[0];
  const most = greatest(all, modelled);
  const parts = (run) => ENERGY_PARTS.map((part) => ({ ...part, amount: run.joules[part.key] }));
  const powers = all.map(
    ({ energy }) => `${energy.busy_watts} W busy and ${energy.standby_watts} W in standby`,
  );
  const bars = all.flatMap((run) => {
    const remarks = [];
    const hasSameWork = base.jobs.rejected === run.jobs.rejected;
    if (run !== base && hasSameWork && modelled(base) > 0) {
      const ratio = (modelled(run) / modelled(base)).toFixed(2);
      remarks.push(element("span", "quiet", ` ${ratio}× ${base.label}`));
    }
    // Work that was refused costs nothing, which would otherwise pass for a saving.
    for (const [name, number] of [
      ["missed", run.jobs.missed],
      ["refused", run.jobs.rejected],
    ]) {
      const share = percent(number / run.jobs.submitted);
      if (number > 0) remarks.push(element("div", "bad", `${count(number)} ${name} (${share})`));
    }
    const about = run.mode === all[0].mode ? run.about : `Simulated. ${run.about}`;
    return energyBar(run, about, parts(run), most, [joules(modelled(run)), ...remarks]);
  });
  const refusals = all.some((run) => run.jobs.rejected > 0)
    ? [legendKey("series-7", "jobs were refused, so less work was done", "hatched")]
    : [];
  byId("energy").append(
    element(
      "p",
      "quiet",
      `Not measured: worked out from ${[...new Set(powers)].join(", or ")}. ` +
        "A wake-up costs the break-even time in standby.",
    ),
    element("div", "bars", ...bars),
    element(
      "p",
      "legend",
      ...ENERGY_PARTS.map(({ colour, name }) => legendKey(colour, name)),
      ...refusals,
    ),
  );
  showMeasuredEnergy(all.filter((run) => run.energy.measured_joules !== null));
}

/** On a scale of its own: a meter counts the whole machine, so it cannot be set against the model. */
function showMeasuredEnergy(runs) {
  if (runs.length === 0) return;
  const most = greatest(runs, (run) => run.energy.measured_joules);
  const bars = runs.flatMap((run) => {
    const amount = run.energy.measured_joules;
    return energyBar(run, "", [{ colour: "series-7", name: "measured", amount }], most, [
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
function energyBar(run, about, parts, most, figures) {
  const stack = element("div", "stack");
  for (const { colour, amount } of parts) {
    const piece = stack.appendChild(element("div", run.jobs.rejected > 0 ? "hatched" : ""));
    piece.style.width = `${most > 0 ? (100 * amount) / most : 0}%`;
    piece.style.backgroundColor = `var(--${colour})`;
  }
  const rows = parts.map(({ name, amount }) => [name, joules(amount)]);
  stack.addEventListener("pointermove", (event) => showTooltip(event, { title: run.label, rows }));
  stack.addEventListener("pointerleave", hideTooltip);
  const name = element(
    "div",
    "name",
    element("b", "", run.label),
    element("div", "quiet hint", about),
  );
  return [name, stack, element("div", "figures", ...figures)];
}

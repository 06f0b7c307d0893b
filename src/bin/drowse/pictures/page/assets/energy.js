// The charts of modelled energy: a bar for each run, with a line on what its policy does.

const ENERGY_PARTS = [
  { key: "busy", colour: "busy", name: "busy" },
  { key: "standby", colour: "standby", name: "standby" },
  { key: "waking", colour: "wakeup", name: "waking up" },
];

const modelled = (run) => run.energy.modelled_joules;

function showEnergy({ runs, baselines, asLive, eager }) {
  if (runs.length === 0) return byId("energy").remove();
  const own = [...runs, ...baselines];
  const all = [...asLive, ...own];
  const most = greatest(all, modelled);
  const powers = all.map(
    ({ energy }) => `${energy.busy_watts} W busy and ${energy.standby_watts} W in standby`,
  );
  const origin = (run) =>
    run.mode === own[0].mode ? run.about : `Simulated as live. ${run.about}`;
  const chart = (group, about) => energyBars(group, eager, most, about);
  const heading = (text) => element("h3", "across", text);
  const isToldAbove = (run) => asLive.some((other) => other.label === run.label);
  const rows =
    asLive.length === 0
      ? chart(own, origin)
      : [
          heading("As live: what drowse run would do, and what the advice goes by"),
          ...chart(asLive, (run) => run.about),
          heading("Ideal: the paper's machine, which the timeline and all below it show"),
          ...chart(own, (run) => (isToldAbove(run) ? "" : run.about)),
        ];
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
    element("div", "bars", ...rows),
    element(
      "p",
      "legend",
      ...ENERGY_PARTS.map(({ colour, name }) => legendKey(colour, name)),
      ...refusals,
    ),
  );
}

/** A run is set against the one labelled `eager` only if both did the same work. */
function energyBars(runs, eager, most, about) {
  const base = runs.find((run) => run.label === eager);
  return runs.flatMap((run) => {
    const remarks = [];
    const isAlike = base?.jobs.rejected === run.jobs.rejected;
    if (run !== base && isAlike && modelled(base) > 0) {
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
    const pieces = ENERGY_PARTS.map(({ key, colour, name }) => {
      const amount = run.joules[key];
      return { name, amount, colour: `var(--${colour})`, text: joules(amount) };
    });
    return barRow(
      [element("b", "", run.label), element("div", "quiet hint", about(run))],
      stackedBar(run.label, pieces, most, run.jobs.rejected > 0 ? "hatched" : ""),
      joules(modelled(run)),
      ...remarks,
    );
  });
}

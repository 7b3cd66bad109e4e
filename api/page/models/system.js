// The editor for a system: resources, and classes of customers who follow steps through them.

import { choice, flag, picker } from "../editors/choices.js";
import { fixed, notes, number, verbatim } from "../editors/fields.js";
import { AS_WRITTEN, either, fitting, once, record } from "../editors/records.js";
import { named } from "../editors/rows.js";
import { observed, scheduled, time, timeOr } from "../editors/times.js";
import { isObject } from "../values.js";
import { arrivalRate, capacity } from "./queue.js";
import { stepsEditor } from "./steps.js";

const DISCIPLINES = [["fifo", "First come"], ["lifo", "Last come"], ["random", "At random"], ["sharing", "All share the servers"]];
const JOINING = [["shortest", "The shortest"], ["random", "One at random"], ["cycle", "Each in turn"]];

const ARRIVALS = {
  rate: { caption: "As a rate or schedule", label: "Arrivals", fields: { arrival_rate: arrivalRate } },
  closed: {
    caption: "The same ones go round",
    label: "Arrivals",
    hint: "They never leave, but start again at the first step.",
    fields: { population: (value) => number(value, { label: "Population", needed: true }) },
  },
  listed: {
    caption: "At listed times",
    label: "Arrivals",
    hint: "Such as [0, 15, 30].",
    fields: { arrivals: (value) => verbatim(value, { label: "Times of arrival" }) },
  },
};

function breakdowns(value, resources) {
  function details() {
    const editor = record(value, {
      up: (given) => time(given, { label: "Time until a failure" }),
      down: (given) => time(given, { label: "Time to repair" }),
      busy_only: (given) => flag(given, { label: "Only working time counts towards a failure" }),
      repairer: (given) => picker(given, { label: "A repair needs", none: "Nobody", choices: resources }),
      priority: (given) => number(given, { label: "Priority of a repair", placeholder: 0 }),
    });
    editor.node.classList.add("wide");
    return editor;
  }
  const forms = { never: { caption: "Never", editor: () => fixed(undefined) }, fails: { caption: "Each server can fail", editor: once(details) } };
  return either(forms, value == null ? "never" : "fails", { label: "Breakdowns" });
}

const resource = (value, resources) =>
  record(
    value,
    { servers: (given) => scheduled(given, { label: "Servers", placeholder: "1, or inf for no limit" }) },
    {
      capacity,
      discipline: (given) => choice(given, DISCIPLINES, { label: "Who is served first", usual: "fifo", hint: "Among those of one priority." }),
      preemptive: (given) => flag(given, { label: "A higher priority interrupts the work" }),
      breakdowns: (given) => breakdowns(given, resources),
      batch_min: (given) => number(given, { label: "Smallest batch", hint: "A server waits for so many.", placeholder: 1 }),
      batch_max: (given) => number(given, { label: "Largest batch", hint: "It serves up to so many at once.", placeholder: "the smallest" }),
      copies: (given) => number(given, { label: "Copies", hint: "Each has its own line and servers.", placeholder: 1 }),
      join: (given) => choice(given, JOINING, { label: "Copy joined", usual: "shortest" }),
      sample: (given) => number(given, { label: "Copies compared", hint: "So many, picked at random.", placeholder: "all" }),
    },
    "Capacity, order, breakdowns and batches",
  );

const GROUPS = {
  single: { caption: "One at a time", fits: (given) => given == null, make: () => fixed(undefined) },
  equal: { caption: "In equal groups", fits: (given) => !isObject(given), make: (given) => number(given, { label: "Group size", needed: true }) },
  observed: { caption: "In groups that vary", fits: isObject, make: (given) => observed(given) },
  written: AS_WRITTEN,
};

const customerClass = (value, resources) =>
  record(
    value,
    {
      priority: (given) => number(given, { label: "Priority", hint: "Lower goes first.", placeholder: 0 }),
      interarrival: (_, whole) => timeOr(whole, "interarrival", ARRIVALS, { label: "Time between arrivals" }),
      steps: (given) => stepsEditor(value ? given : [undefined], resources),
    },
    {
      batch: (given) => fitting(given, GROUPS, { label: "They arrive" }),
      size: (given) => time(given, { label: "Size", none: "None", unit: null, hint: "Drawn once for each customer. A step's time may grow with it." }),
    },
    "Groups and sizes",
  );

export function systemEditor(model) {
  const resourceNames = () => resources.names();
  const resources = named(model.resources, (value) => resource(value, resourceNames), {
    label: "Resources",
    noun: "resource",
    hint: "What customers wait for, such as nurses, beds or machines. Servers are how many there are.",
  });
  const classes = named(model.classes, (value) => customerClass(value, resourceNames), {
    label: "Classes",
    noun: "class",
    hint: "Each sort of customer, with its own arrivals and steps.",
  });
  const parameters = (value) =>
    named(value, (given) => number(given, { label: "Value", needed: true }), {
      label: "Parameters",
      noun: "parameter",
      hint: "Name a number here, and type its name in any field above.",
      pair: true,
    });
  const editor = record(
    model,
    { resources: () => resources, classes: () => classes },
    { parameters, notes: (value) => notes(value, "Notes on the model") },
    "Named numbers and notes",
  );
  function places() {
    const steps = classes.rows().flatMap((row) => row.content.editors.steps?.names() ?? []);
    return [...resources.names(), ...steps];
  }
  return { ...editor, places, classes: classes.names };
}

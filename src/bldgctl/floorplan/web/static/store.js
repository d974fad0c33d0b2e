// The page's state: the draft being edited, its history, and the server's view of it.

export const state = {
  name: "",
  sheets: [],
  kinds: {}, // for each type of device: its title, its keys, and whether it sits in a zone
  offered: [], // names and likely types, from the telemetry
  draft: null, // devices, corrections and north_deg
  view: { floors: [], devices: [], warnings: [], doubts: [], error: null },
  sheet: 1,
  tool: "select",
  selected: null, // { id } of a device, or { kind, index } of a correction
  clicks: [], // the points given so far to a tool that takes two
  doubt: null, // which one is being looked at
  busy: null,
  notice: null,
  past: [],
  future: [],
};

let version, savedText, savedNames;
let lastId = 0;
let previewing = false;
let listener;

export const subscribe = (render) => (listener = render);
export const newId = () => ++lastId;
export const unsaved = () => state.draft !== null && JSON.stringify(state.draft) !== savedText;

export function set(changes) {
  Object.assign(state, changes);
  listener();
}

async function call(route, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(route, body ? post : {}).catch(() => {
    throw new Error("The server does not answer. Is `bldgctl label --web` still running?");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

const forServer = (draft) => ({ ...draft, devices: draft.devices.map(({ id, ...device }) => device) });

async function adopt({ name, sheets, kinds, offered, draft, version: loaded }) {
  for (const device of draft.devices) device.id = newId();
  version = loaded;
  savedText = JSON.stringify(draft);
  savedNames = new Map(draft.devices.map((device) => [device.id, device.name]));
  set({ name, sheets, kinds, offered, draft, past: [], future: [], selected: null, notice: null });
  await preview();
}

// One request at a time; edits made meanwhile are sent together when it returns.
async function preview() {
  if (previewing) return;
  previewing = true;
  set({ busy: "Finding rooms…" });
  for (let sent; sent !== state.draft; ) {
    sent = state.draft;
    state.view = await call("preview", forServer(sent)).catch((error) => ({ ...state.view, error: error.message }));
  }
  previewing = false;
  set({ busy: document.body.inert ? "Saving…" : null });
}

export const load = () => call("state").then(adopt, (error) => set({ notice: error.message }));

// Applies `change` to a copy of the draft, as one step that can be undone.
export function edit(change, also = {}) {
  const draft = structuredClone(state.draft);
  change(draft);
  if (JSON.stringify(draft) === JSON.stringify(state.draft)) return set({ clicks: [], ...also });
  set({ past: [...state.past, state.draft], future: [], draft, clicks: [], notice: null, ...also });
  preview();
}

function travel(from, to) {
  if (!from.length) return;
  to.push(state.draft);
  set({ draft: from.pop(), selected: null, clicks: [], notice: null });
  preview();
}

export const undo = () => travel(state.past, state.future);
export const redo = () => travel(state.future, state.past);

export async function save() {
  const renamed = state.draft.devices
    .filter((device) => savedNames.has(device.id) && savedNames.get(device.id) !== device.name)
    .map((device) => [savedNames.get(device.id), device.name]);
  document.body.inert = true;
  set({ busy: "Saving…" });
  try {
    await adopt(await call("save", { draft: forServer(state.draft), version, renamed: Object.fromEntries(renamed) }));
    return true;
  } catch (error) {
    state.notice = `Not saved. ${error.message}`;
    return false;
  } finally {
    document.body.inert = false;
    set({ busy: null });
  }
}

export const stopServer = () => call("finish", {});

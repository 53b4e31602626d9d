// Requests to the studio's server, and the pulse that tells whether it is still there.

// studio/endpoints.py has the same numbers.
export const [NOT_READY, FORBIDDEN, CONFLICT, DAMAGED] = [202, 403, 409, 422];
export const GONE = 0;
const PULSE_MS = 600;
const PATIENCE_MS = 15000;
const RETRY_MS = 250;

export class Refusal extends Error {
  constructor(status, fault) {
    super(fault ?? (status === GONE ? "the studio has stopped." : "the studio could not do that."));
    this.status = status;
  }
}

const listeners = [];
export const server = { isGone: false, status: null };

export function pause(milliseconds) {
  return new Promise((done) => setTimeout(done, milliseconds));
}

// Waits while the recording that it needs is being heard.
export async function request(path, options) {
  for (; ; await pause(RETRY_MS)) {
    const answer = await fetch(`api/${path}`, options).catch(() => null);
    // A studio that was started again has another secret.
    if (!answer || answer.status === FORBIDDEN) throw new Refusal(GONE);
    if (answer.status === NOT_READY) continue;
    if (answer.ok) return answer;
    throw new Refusal(answer.status, (await answer.json().catch(() => null))?.fault);
  }
}

// With a `body`, it posts that.
export async function ask(path, body, options = {}) {
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  return (await request(path, options)).json().catch(() => {
    throw new Refusal(GONE);
  });
}

// `listener` gets each status, or null while the server is gone.
export function onStatus(listener) {
  listeners.push(listener);
}

export async function keepPulse(recordingKey) {
  for (; ; await pause(PULSE_MS)) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const path = `status?${new URLSearchParams({ key: recordingKey ?? "" })}`;
    try {
      Object.assign(server, { status: await ask(path, null, { signal }), isGone: false });
    } catch (refusal) {
      Object.assign(server, { status: null, isGone: refusal.status === GONE });
    }
    for (const listener of listeners) listener(server.status);
  }
}

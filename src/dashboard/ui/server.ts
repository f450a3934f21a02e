import { createContext } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import { printableLines } from '../../formats/printable.js';
import type { Overview } from '../views.js';

const POLL_MS = 2000;
const READ_TIMEOUT_MS = 30_000;
/** An answer that takes longer than this is no longer live. */
const LATE_MS = 3000;
const changes = new EventTarget();

const MEANINGS: Record<string, string> = {
  FORBIDDEN: 'Only an admin user may do this.',
  TOPIC_NOT_FOUND: 'No node has this topic.',
  CHANNEL_NOT_FOUND: 'No node has this channel.',
  NODE_NOT_FOUND: 'This node is not in the cluster now.',
};

/** `message` is empty, or a warning. */
export type Answer<Value = unknown> = Value & { message?: string };

/** What the page showed has changed since, and the server did nothing. */
export class Conflict extends Error {}

export function urlOf(path: string): string {
  // A relative URL would inherit any user name and password in the page's own, which fetch refuses.
  return location.origin + new URL(document.baseURI).pathname + path;
}

/** Rejects with a sentence for the user. A `Blob` is sent as it is, and any other body as JSON. */
export async function call<Value>(
  method: string,
  path: string,
  body?: object,
  signal?: AbortSignal,
): Promise<Answer<Value>> {
  const response = await fetch(urlOf(path), {
    method,
    body: body instanceof Blob ? body : body && JSON.stringify(body),
    headers: body && { 'content-type': 'application/json' },
    signal: method === 'GET' ? AbortSignal.timeout(READ_TIMEOUT_MS) : signal,
  }).catch(() => {
    throw new Error("The dashboard's server does not answer.");
  });
  const answer = await readAnswer<Value>(response).catch(() => undefined);
  if (response.ok && answer) return answer;
  const message = answer?.message ?? `The dashboard's server answered ${response.status}.`;
  if (response.status === 409) throw new Conflict(message);
  throw new Error(MEANINGS[message] ?? message.replace(/^UPSTREAM_ERROR: /, ''));
}

/** All text reaches the pages through here, so none of it can hide, or reverse its neighbours. */
async function readAnswer<Value>(response: Response): Promise<Answer<Value>> {
  return JSON.parse(await response.text(), (_, value: unknown) =>
    typeof value === 'string' ? printableLines(value) : value,
  ) as Answer<Value>;
}

/** Makes everything on the page ask again now. */
export function refresh(): void {
  changes.dispatchEvent(new Event('change'));
}

interface Polled<Value> {
  value?: Answer<Value>;
  error?: string;
  /** The server is taking long over its next answer. */
  late?: boolean;
}

/** Keeps asking while the tab is visible. After a failure it has the last value and the error. */
export function usePolled<Value>(path: string): Polled<Value> {
  const [state, setState] = useState<Polled<Value> & { path?: string }>({});
  useEffect(() => {
    let timer: number | undefined;
    let lateTimer: number | undefined;
    let turn = 0;
    const update = (change: Polled<Value>): void =>
      setState((before) => ({ ...(before.path === path && before), path, ...change }));
    const poll = async (): Promise<void> => {
      const own = ++turn;
      clearTimeout(timer);
      lateTimer ??= window.setTimeout(() => update({ late: true }), LATE_MS);
      const result = await call<Value>('GET', path).then(
        (value) => ({ value, error: undefined }),
        (error: Error) => ({ error: error.message }),
      );
      if (own !== turn) return;
      clearTimeout(lateTimer);
      lateTimer = undefined;
      update({ ...result, late: false });
      if (!document.hidden) timer = window.setTimeout(again, POLL_MS);
    };
    const again = (): void => void poll();
    const listening = new AbortController();
    changes.addEventListener('change', again, listening);
    document.addEventListener('visibilitychange', again, listening);
    again();
    return () => {
      turn += 1;
      clearTimeout(timer);
      clearTimeout(lateTimer);
      listening.abort();
    };
  }, [path]);
  return state.path === path ? state : {};
}

export const OverviewContext = createContext<Overview | undefined>(undefined);

/** Pages are rendered only once there is one. */
export function useOverview(): Overview {
  return useContext(OverviewContext)!;
}

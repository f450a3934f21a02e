import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../errors.js';
import type { ReaderStatus } from '../../reader-status.js';
import { processExists } from './processes.js';
import { FILLING_MS } from '../../control/fleet/report.js';
import type { Instance, InstanceList } from './instances.js';
import { connectionsOf, compareWithReports, type AskSubscribers } from './subscribers.js';

const POLL_MS = 100;
const NSQD_POLL_MS = 500;
const SETTLED_UPTIME_SECONDS = 10;

/** What was disabled, and when on its Redis node's clock each key was set. */
export interface SetToggles {
  name: string;
  toggles: { key: string; at: number }[];
}

/** What is to stop: a reader, a service, or some keys of a reader. */
export interface Stop {
  /** A reader's id or a service's name. */
  name: string;
  /** For each part of the instance that it concerns: what stands in the way, as a phrase that follows the id. */
  obstaclesOn(instance: Instance): (string | undefined)[];
  /** Says why, if Redis no longer has it disabled. */
  lapsed(): Promise<string | undefined>;
}

export interface WaitResult {
  /** Whether the reader is known to have stopped. */
  still: boolean;
  /** Ids of the instances that have confirmed. */
  confirmed: string[];
  /** What stands in the way, a phrase each. */
  waitingFor: string[];
  /** Ids of the instances that are silent, and have no connection left at nsqd. */
  presumedDead: string[];
  warnings: string[];
}

export interface Sources {
  list(): Promise<InstanceList>;
  /** Each primary's INFO. */
  info(): Promise<string[]>;
  /** Changes when the link to Redis is made anew. */
  connection(): number;
}

export interface WaitOptions {
  timeoutMs: number;
  /** Asks nsqd who is still subscribed. */
  askSubscribers: AskSubscribers;
  onProgress?: (progress: WaitResult) => void;
}

export function stopOfToggles(disabled: SetToggles, isSet: (key: string) => Promise<boolean>): Stop {
  const { name, toggles } = disabled;
  return {
    name,
    obstaclesOn: (instance) => [
      // An instance lists the keys that it watches before it lists its readers.
      ...toggles
        .filter(({ key }) => Object.hasOwn(instance.toggleReads, key))
        .map(({ key, at }) => (instance.toggleReads[key]! <= at ? 'has not read the toggle yet' : undefined)),
      ...readersOf(instance, name).map((reader) => obstacleOf(reader, disabled)),
    ],
    async lapsed() {
      for (const { key } of toggles)
        if (!(await isSet(key))) return `the key ${key} has expired, or was deleted or lost`;
      return undefined;
    },
  };
}

/** Keeps polling while Redis is down. Gives up at the timeout, or as soon as the disable has lapsed. */
export async function waitUntilStopped(
  stop: Stop,
  sources: Sources,
  options: WaitOptions,
): Promise<WaitResult> {
  const deadline = performance.now() + options.timeoutMs;
  const remembered = new Map<string, Instance>();
  let watch: { since: number; connection: number } | undefined;
  for (;;) {
    const result: WaitResult = {
      still: false,
      confirmed: [],
      waitingFor: [],
      presumedDead: [],
      warnings: [],
    };
    let pause = POLL_MS;
    try {
      const [asked, connection] = [performance.now(), sources.connection()];
      const [list, infos] = await Promise.all([sources.list(), sources.info().catch(() => [''])]);
      const silent = readReports(stop, list, remembered, result);
      if (watch?.connection !== connection) watch = { since: performance.now(), connection };
      const listIsWhole =
        !list.filling && infos.every(isSettled) && list.instances.some(({ silent }) => !silent);
      const early = !listIsWhole && asked - watch.since < FILLING_MS;

      if (result.waitingFor.length > 0 || early) {
        result.waitingFor.push(...silent.map(({ id }) => `${id} is silent`));
        if (result.waitingFor.length === 0) result.waitingFor.push('instances may not have reported yet');
      } else {
        await checkSubscribers(stop.name, list, silent, options.askSubscribers, result);
        pause = NSQD_POLL_MS;
      }
      const lapsed = await stop.lapsed();
      if (lapsed) return { ...result, waitingFor: [lapsed] };
    } catch (error) {
      watch = undefined;
      result.waitingFor = [messageOf(error)];
    }
    result.still = result.waitingFor.length === 0;
    if (result.still || performance.now() >= deadline) return result;
    options.onProgress?.(result);
    await sleep(pause);
  }
}

/**
 * A Redis that has just started may have loaded an old list. One that is syncing its append-only file holds
 * back writes that it has acknowledged, for up to 2 s, and a crash would take the toggle with them.
 */
function isSettled(info: string): boolean {
  const uptime = Number(/^uptime_in_seconds:(\d+)/m.exec(info)?.[1]);
  return uptime >= SETTLED_UPTIME_SECONDS && !/^aof_buffer_length:[1-9]/m.test(info);
}

/**
 * Adds what Redis shows to `result`, and gives the silent instances that only nsqd can tell about.
 * `silent` remembers them from poll to poll, since a report can lapse.
 */
function readReports(
  stop: Stop,
  { instances, unread }: InstanceList,
  silent: Map<string, Instance>,
  { confirmed, waitingFor }: WaitResult,
): Instance[] {
  for (const { id, error } of unread)
    waitingFor.push(`the report of ${id} can't be read: ${messageOf(error)}`);
  for (const instance of instances) {
    const obstacles = stop.obstaclesOn(instance);
    if (obstacles.length === 0) continue;
    const obstacle = obstacles.find(Boolean);
    if (obstacle === undefined) confirmed.push(instance.id);
    else if (!instance.silent) waitingFor.push(`${instance.id} ${obstacle}`);
    if (obstacle !== undefined && instance.silent) silent.set(instance.id, instance);
    else silent.delete(instance.id);
  }
  return [...silent.values()].filter((instance) => {
    const exists = processExists(instance);
    if (exists) waitingFor.push(`${instance.id} is silent, and its process still exists`);
    return exists === undefined;
  });
}

async function checkSubscribers(
  name: string,
  { instances }: InstanceList,
  silent: Instance[],
  askSubscribers: AskSubscribers,
  result: WaitResult,
): Promise<void> {
  const others = instances.filter(({ id }) => !silent.some((instance) => instance.id === id));
  const all = [...silent, ...others];
  const ids = all.flatMap((instance) => readersOf(instance, name).map(({ id }) => id));
  const readers = [...new Set(name.includes('/') ? [name, ...ids] : ids)];
  const connections = [...new Set(all.flatMap((instance) => connectionsOf(instance, readers)))];
  const { gone, waitingFor, warnings } = compareWithReports(
    await askSubscribers(readers, connections),
    readers,
    silent,
    others,
  );
  Object.assign(result, { presumedDead: gone, waitingFor, warnings });
}

function readersOf({ readers, service }: Instance, name: string): ReaderStatus[] {
  return readers.filter(({ id }) => id === name || service === name);
}

function obstacleOf({ running, state, toggle }: ReaderStatus, disabled: SetToggles): string | undefined {
  const keys = disabled.toggles.map(({ key }) => key).filter((key) => toggle.keys.includes(key));
  if (keys.length === 0) return `follows the key ${toggle.keys[0]}, which was not set. Disable it again`;
  if (running > 0) return `is running ${running} handler call${running === 1 ? '' : 's'}`;
  // Such a reader starts no call before it has read its keys anew.
  const idle = state === 'draining' || state === 'stopped' || (state === 'starting' && !toggle.readAt);
  return idle || keys.some((key) => toggle.disabledBy.includes(key))
    ? undefined
    : 'has not read the toggle yet';
}

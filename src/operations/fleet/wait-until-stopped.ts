import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../errors.js';
import type { ReaderStatus } from '../../reader-status.js';
import { processExists } from '../../control/fleet/pids.js';
import { FILLING_MS } from '../../control/fleet/report.js';
import type { Instance, InstanceList } from './instances.js';
import { connectionsOf, compareWithReports, type AskSubscribers } from './subscribers.js';

const POLL_MS = 100;
const NSQD_POLL_MS = 500;
const SETTLED_UPTIME_SECONDS = 10;

/** What was disabled, and when on its Redis node's clock each key was set. */
export interface DisabledKeys {
  name: string;
  toggles: { key: string; at: number }[];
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
  isSet(key: string): Promise<boolean>;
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

/** Keeps polling while Redis is down. Gives up at the timeout, or as soon as a key no longer disables. */
export async function waitUntilStopped(
  disabled: DisabledKeys,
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
      const silent = readReports(disabled, list, remembered, result);
      if (watch?.connection !== connection) watch = { since: performance.now(), connection };
      const listIsWhole =
        !list.filling && infos.every(isSettled) && list.instances.some(({ silent }) => !silent);
      const early = !listIsWhole && asked - watch.since < FILLING_MS;

      if (result.waitingFor.length > 0 || early) {
        result.waitingFor.push(...silent.map(({ id }) => `${id} is silent`));
        if (result.waitingFor.length === 0) result.waitingFor.push('instances may not have reported yet');
      } else {
        await checkSubscribers(disabled, list, silent, options.askSubscribers, result);
        pause = NSQD_POLL_MS;
      }
      for (const { key } of disabled.toggles) {
        if (await sources.isSet(key)) continue;
        return { ...result, waitingFor: [`the key ${key} has expired, or was deleted or lost`] };
      }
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
  disabled: DisabledKeys,
  { instances, unread }: InstanceList,
  silent: Map<string, Instance>,
  { confirmed, waitingFor }: WaitResult,
): Instance[] {
  for (const { id, error } of unread)
    waitingFor.push(`the report of ${id} can't be read: ${messageOf(error)}`);
  for (const instance of instances) {
    const readers = readersOf(instance, disabled);
    // An instance lists the keys that it watches before it lists its readers.
    const watched = disabled.toggles.filter(({ key }) => Object.hasOwn(instance.toggleReads, key));
    if (readers.length === 0 && watched.length === 0) continue;
    const obstacle = watched.some(({ key, at }) => instance.toggleReads[key]! <= at)
      ? 'has not read the toggle yet'
      : readers.map((reader) => obstacleOf(reader, disabled)).find(Boolean);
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
  disabled: DisabledKeys,
  { instances }: InstanceList,
  silent: Instance[],
  askSubscribers: AskSubscribers,
  result: WaitResult,
): Promise<void> {
  const others = instances.filter(({ id }) => !silent.some((instance) => instance.id === id));
  const all = [...silent, ...others];
  const ids = all.flatMap((instance) => readersOf(instance, disabled).map(({ id }) => id));
  const readers = [...new Set(disabled.name.includes('/') ? [disabled.name, ...ids] : ids)];
  const connections = [...new Set(all.flatMap((instance) => connectionsOf(instance, readers)))];
  const { gone, waitingFor, warnings } = compareWithReports(
    await askSubscribers(readers, connections),
    readers,
    silent,
    others,
  );
  Object.assign(result, { presumedDead: gone, waitingFor, warnings });
}

function readersOf({ readers, service }: Instance, { name }: DisabledKeys): ReaderStatus[] {
  return readers.filter(({ id }) => id === name || service === name);
}

function obstacleOf({ running, state, toggle }: ReaderStatus, disabled: DisabledKeys): string | undefined {
  const keys = disabled.toggles.map(({ key }) => key).filter((key) => toggle.keys.includes(key));
  if (keys.length === 0) return `follows the key ${toggle.keys[0]}, which was not set. Disable it again`;
  if (running > 0) return `is running ${running} handler call${running === 1 ? '' : 's'}`;
  // Such a reader starts no call before it has read its keys anew.
  const idle = state === 'draining' || state === 'stopped' || (state === 'starting' && !toggle.readAt);
  return idle || keys.some((key) => toggle.disabledBy.includes(key))
    ? undefined
    : 'has not read the toggle yet';
}

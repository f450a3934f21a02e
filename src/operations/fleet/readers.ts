import { formatDuration } from '../../formats/duration.js';
import type { Throttle } from './throttle-store.js';
import type { Hold, ReaderStatus } from '../../reader-status.js';
import type { Activity } from '../../control/fleet/activity.js';
import { type FleetActivity, sumActivity } from './activity.js';
import { describeHold } from './holds.js';
import type { KeyToggle } from './disabled-key-store.js';
import { type FairKey, type FleetFair, quoteKey, summariseKeys } from './fair-keys.js';
import type { Instance } from './instances.js';
import type { Toggle } from './toggle-store.js';

/** One reader on one instance. */
export interface ReaderInstance
  extends Activity, Pick<Instance, 'id' | 'service' | 'hostname' | 'pid' | 'startedAt' | 'ageMs' | 'silent'> {
  /** Of queuereader. Releases before 0.2.0 report none. */
  version?: string;
  status: ReaderStatus;
}

/** One reader over all its instances. Silent ones are listed, and left out of the sums. */
export interface FleetReader extends Pick<Activity, 'rate' | 'failureRate'>, FleetActivity {
  id: string;
  topic: string;
  channel: string;
  services: string[];
  /** `mixed` if its instances differ, and `silent` if none of them reports. */
  state: ReaderStatus['state'] | 'mixed' | 'silent';
  /** What holds it back or needs a person, a phrase each. */
  why: string[];
  /** Its keys that disable, as Redis has them now. Instances follow within a second. */
  disabledBy: Toggle[];
  /** Absent unless a live instance has `@Fair`. */
  fair?: FleetFair;
  /** Its disabled keys of `@Fair`, as Redis has them now, and then its heaviest. */
  keys: FairKey[];
  handBackRate: number;
  inFlight: number;
  /** Since each instance started. */
  failed: number;
  instances: ReaderInstance[];
}

export function summariseReaders(
  instances: Instance[],
  toggles: Toggle[],
  disabledKeys: { reader: string; keys: KeyToggle[] }[] = [],
): FleetReader[] {
  const parts = instances.flatMap(
    ({ id, service, hostname, pid, release, startedAt, ageMs, silent, readers, rates }) =>
      readers.map((status): ReaderInstance => {
        const activity = rates[status.id] ?? { rate: 0, failureRate: 0 };
        return {
          id,
          service,
          hostname,
          pid,
          version: release,
          startedAt,
          ageMs,
          silent,
          ...activity,
          status,
        };
      }),
  );
  return unique(parts.map(({ status }) => status.id))
    .sort()
    .map((id) =>
      summarise(
        parts.filter(({ status }) => status.id === id),
        toggles,
        disabledKeys.find(({ reader }) => reader === id)?.keys ?? [],
      ),
    );
}

function summarise(instances: ReaderInstance[], toggles: Toggle[], disabledKeys: KeyToggle[]): FleetReader {
  const { id, topic, channel } = instances[0]!.status;
  const live = instances.filter(({ silent }) => !silent);
  const total = (of: (instance: ReaderInstance) => number) =>
    Math.round(live.reduce((sum, instance) => sum + of(instance), 0) * 100) / 100;
  const states = unique(live.map(({ status }) => status.state));
  const disabledBy = toggles.filter(({ key }) =>
    instances.some(({ status }) => status.toggle.keys.includes(key)),
  );
  const statuses = live.map(({ status }) => status);
  const troubles = statuses.flatMap((status) => unique(troublesOf(status)));
  const counted = unique(troubles).map(
    (trouble) => trouble + onSome(troubles.filter((other) => other === trouble).length, live.length),
  );
  return {
    id,
    topic,
    channel,
    services: unique(instances.map(({ service }) => service)).sort(),
    state: states.length > 1 ? 'mixed' : (states[0] ?? 'silent'),
    why: [
      ...disabledBy.map((toggle) => describeToggle(toggle)),
      ...describeHolds(live, disabledBy.length > 0 ? 'toggle' : undefined),
      ...counted,
    ],
    disabledBy,
    ...summariseKeys(
      live.toSorted((a, b) => a.ageMs - b.ageMs).map(({ status }) => status),
      disabledKeys,
    ),
    rate: total(({ rate }) => rate),
    failureRate: total(({ failureRate }) => failureRate),
    handBackRate: total(({ handBackRate = 0 }) => handBackRate),
    inFlight: total(({ status }) => status.inFlight),
    failed: total(({ status }) => status.counts.failed),
    ...sumActivity(live),
    instances,
  };
}

/** Each kind of hold, with one instance's reason: their figures differ. Silent instances are left out. */
export function describeHolds(instances: ReaderInstance[], except?: string): string[] {
  const live = instances.filter(({ silent }) => !silent);
  const holds = live.flatMap(({ status }) => status.holds).filter(({ by }) => by !== except);
  // At the cap on postponed messages every key waits, which matters more than the limit that led there.
  holds.sort((a, b) => Number(b.by === 'postponed') - Number(a.by === 'postponed'));
  return unique(holds.map(({ by }) => by)).map((name) => {
    const hold = holds.find(({ by }) => by === name)!;
    const held = live.filter(({ status }) => status.holds.some(({ by }) => by === name));
    const reason = name === 'ramp' ? describeRamp(hold, live) : hold.reason;
    return `${describeHold({ ...hold, reason })}${onSome(held.length, live.length)}`;
  });
}

/** Each instance estimates the ramp's rate by itself, so the measured rate is shown in place of any estimate. */
function describeRamp({ until }: Hold, live: ReaderInstance[]): string {
  const rate = Number(live.reduce((sum, { rate }) => sum + rate, 0).toPrecision(3));
  const left = until === undefined ? '' : ` for another ${wholeSeconds(until - Date.now())}`;
  return `${rate}/s over the last 10s, and rising${left}`;
}

function onSome(count: number, instances: number): string {
  return count < instances ? ` (on ${count} of ${instances} instances)` : '';
}

function troublesOf({ problems, reachable, state, stuck }: ReaderStatus): string[] {
  return [
    ...(reachable || ['starting', 'draining', 'stopped'].includes(state) ? [] : ['cannot reach NSQ']),
    ...(stuck > 0 ? ['handler calls are past their timeout'] : []),
    ...problems,
  ];
}

/** As in `clicks disabled by kim 30s ago, for another 9m30s: cache purge`. Said of a `reader`, it leaves that id out. */
export function describeToggle({ key, name, by, reason, at, until }: Toggle, reader?: string): string {
  const subject =
    reader === undefined ? `${name} disabled` : name === reader ? 'disabled' : `disabled as part of ${name}`;
  const what = name === undefined ? `disabled by the key ${key}` : `${subject}${by ? ` by ${by}` : ''}`;
  return what + describeTerms({ at, until, reason });
}

/** As in `the key "acme" is disabled by kim 30s ago, for another 9m30s: flood`. */
export function describeKeyToggle(toggle: KeyToggle): string {
  return `the key ${quoteKey(toggle.key)} is ${describeDisabling(toggle)}`;
}

/** For a row of keys. `isLive` says whether the reader has an instance. */
export function describeKeyState({ disabled, running }: FairKey, isLive: boolean): string {
  if (!disabled) return 'running';
  const progress = running === undefined ? 'not every instance obeys yet' : `${running} in calls`;
  return `${describeDisabling(disabled)}${isLive && running !== 0 ? ` (${progress})` : ''}`;
}

function describeDisabling(toggle: KeyToggle): string {
  return `disabled${toggle.by ? ` by ${toggle.by}` : ''}${describeTerms(toggle)}`;
}

function describeTerms({ at, until, reason }: Pick<Toggle, 'at' | 'until' | 'reason'>): string {
  const times = [
    at && ` ${wholeSeconds(Date.now() - at)} ago`,
    until && ` for another ${wholeSeconds(until - Date.now())}`,
  ];
  return `${times.filter(Boolean).join(',')}${reason ? `: ${reason}` : ''}`;
}

/** As in `throttled to 50/s by kim, for another 9m30s: replica lag`. */
export function describeThrottleKey({ value, by, reason, until }: Throttle): string {
  const left = until ? `, for another ${wholeSeconds(until - Date.now())}` : '';
  return `throttled to ${value}${by ? ` by ${by}` : ''}${left}${reason ? `: ${reason}` : ''}`;
}

export function wholeSeconds(ms: number): string {
  return formatDuration(Math.max(1, Math.round(ms / 1000)) * 1000);
}

export function unique<Item>(items: Item[]): Item[] {
  return [...new Set(items)];
}

// What is wrong with a reader, from its instances' reports alone.
import { totalOf } from '../../control/fleet/activity.js';
import { describeToggle, type FleetReader } from '../fleet/fleet.js';
import { describeHolds, unique } from '../fleet/readers.js';
import { formatDuration } from '../../formats/duration.js';
import type { HoldName, ReaderStatus } from '../../reader-status.js';
import { type Cause, critical, CRITICAL_SHARE, FAILING_SHARE, type Problem, warning } from './causes.js';
import { percent, roughly, sentence } from '../phrases.js';

/** The code's own limits at work, a deploy, and what has a finding beside these. Any other hold, known here or not, is reported. */
const ROUTINE_HOLDS: HoldName[] = ['rateLimit', 'concurrency', 'shutdown', 'disabledKey'];

/** Holds that have a finding of their own. The first that applies is reported. */
const HOLD_CAUSES: [HoldName, Cause][] = [
  ['slowDown', 'slowedDown'],
  ['throttle', 'throttled'],
  ['ramp', 'throttled'],
];

/** From this share of its slots, a reader is as busy as it can be. */
const BUSY_SHARE = 0.8;

const ALL_SILENT = warning('silent', 'Every instance has stopped reporting.');

/** What keeps a reader from taking messages at all. */
export function stoppageOf(reader: FleetReader): Problem | undefined {
  const live = statusesOf(reader);
  if (reader.disabledBy.length > 0 || reader.state === 'disabled') return disabled(reader, live);
  if (reader.state === 'silent') return ALL_SILENT;
  if (isHung(live)) {
    return critical('handlersHang', 'Every slot is taken by a call that is past its timeout.');
  }
  const heldBy = (name: HoldName): boolean => live.every(({ holds }) => holds.some(({ by }) => by === name));
  const why = holdsOf(reader).trim();
  if (heldBy('breaker')) return withHolds(critical('breakerOpen', why + lastErrorOf(reader)));
  if (heldBy('backoff')) return withHolds(critical('backingOff', why + lastErrorOf(reader)));
  return heldBy('pause') ? withHolds(warning('held', why)) : undefined;
}

/** At `maxPostponed` the keys that are over a limit hold up all others. */
export function floodOf(reader: FleetReader): Problem | undefined {
  const isFull = statusesOf(reader).some(({ holds }) => holds.some(({ by }) => by === 'postponed'));
  return isFull ? withHolds(critical('flooded', holdsOf(reader).trim())) : undefined;
}

/** Whether it takes messages only to have them wait for their time, as after a long delay or in a burst. */
export function isPostponing(reader: FleetReader, isDepthFalling: boolean): boolean {
  const holds = statusesOf(reader).flatMap(({ holds }) => holds);
  const isWell = reader.outcomes.failed === 0 && holds.every(({ by }) => by === 'disabledKey');
  return isWell && (reader.handBackRate > 0 || (reader.rate > 0 && isDepthFalling));
}

/** What slows a reader that still runs. */
export function slownessOf(reader: FleetReader): Problem | undefined {
  const problem = findSlowness(reader);
  return problem && withHolds(problem);
}

function findSlowness(reader: FleetReader): Problem | undefined {
  const { outcomes, rate, failureRate, reasons } = reader;
  // Skipped messages, such as those behind a filter, had no call.
  const total = totalOf(outcomes) - outcomes.skipped;
  if (outcomes.timedOut / total >= FAILING_SHARE) {
    const why = `${percent(outcomes.timedOut / total)} of its handler calls time out.`;
    return warning('timingOut', why + (holdsOf(reader) || paceOf(reader)));
  }
  const share = total > 0 ? outcomes.failed / total : failureRate / Math.max(rate, failureRate);
  // Failures that are not retried, such as a `PermanentError`, are reported as dead letters or drops.
  if (share >= FAILING_SHARE && outcomes.requeued >= total * FAILING_SHARE) {
    const error = reasons.failed ? ` Commonest error: ${reasons.failed}` : lastErrorOf(reader);
    return warning('failing', `${percent(share)} of its handler calls fail.${holdsOf(reader)}${error}`);
  }
  const live = statusesOf(reader);
  const stuck = stuckIn(live);
  if (stuck > 0) {
    const calls = stuck === 1 ? '1 handler call is past its' : `${stuck} handler calls are past their`;
    return warning('handlersHang', `${calls} timeout.${holdsOf(reader)}`);
  }
  const holders = live.flatMap(({ holds }) => holds.map(({ by }) => by));
  if (holders.every((by) => ROUTINE_HOLDS.includes(by))) return undefined;
  const cause = HOLD_CAUSES.find(([hold]) => holders.includes(hold))?.[1] ?? 'held';
  return warning(cause, holdsOf(reader).trim());
}

/** What is wrong whether or not messages flow. */
export function faultsOf(reader: FleetReader): Problem[] {
  const live = statusesOf(reader);
  const some = (count: number, all = live.length): string =>
    `${count} of ${all} instance${all === 1 ? '' : 's'}`;
  const faults = [discarding(reader, 'deadLettered'), discarding(reader, 'dropped')];

  const cutOff = live.filter(
    ({ reachable, state }) => !reachable && !['starting', 'draining', 'stopped'].includes(state),
  ).length;
  if (cutOff > 0) {
    const severity = cutOff === live.length ? critical : warning;
    faults.push(severity('unreachable', `${some(cutOff)} cannot connect to any nsqd.`));
  }
  // `stoppageOf` names the toggle in this case.
  if (reader.state === 'silent' && reader.disabledBy.length > 0) faults.push(ALL_SILENT);
  const silent = reader.instances.filter(({ silent }) => silent);
  if (silent.length > 0 && live.length > 0) {
    const hosts = unique(silent.map(({ hostname }) => hostname)).join(', ');
    faults.push(
      warning('silent', `${some(silent.length, reader.instances.length)} stopped reporting: ${hosts}.`),
    );
  }
  const reporting = live.filter(({ problems }) => problems.length > 0);
  if (reporting.length > 0) {
    const problems = unique(reporting.flatMap(({ problems }) => problems)).map(sentence);
    faults.push(warning('problem', `On ${some(reporting.length)}: ${problems.join(' ')}`));
  }
  return faults.filter((fault) => fault !== undefined);
}

/** Empty, or a sentence with a space before it. */
export function holdsOf(reader: FleetReader): string {
  const holds = describeHolds(reader.instances);
  return holds.length > 0 ? ` ${sentence(holds.join('; '))}` : '';
}

/** Empty, or a sentence with a space before it. By Little's law, a call takes the calls at once over their rate. */
export function paceOf(reader: FleetReader): string {
  const live = statusesOf(reader);
  const running = live.reduce((sum, { running }) => sum + running, 0);
  const slots = live.reduce((sum, status) => sum + slotsOf(status), 0);
  if (running < slots * BUSY_SHARE || reader.rate === 0) return '';
  const ms = Math.max(1, Number(((running / reader.rate) * 1000).toPrecision(2)));
  return ` It runs ${running} of ${slots} possible calls, and each takes about ${formatDuration(Math.round(ms))}.`;
}

/** Empty, or a sentence with a space before it. */
export function lastErrorOf({ lastError }: FleetReader): string {
  return lastError ? ` Last error, ${roughly(Date.now() - lastError.at)} ago: ${lastError.message}` : '';
}

function disabled(reader: FleetReader, live: ReaderStatus[]): Problem {
  const toggles = reader.disabledBy.map((toggle) => sentence(describeToggle(toggle, reader.id)));
  const drops = live.some(({ toggle }) => toggle.whenDisabled === 'drop');
  const why = toggles.join(' ') || holdsOf(reader).trim();
  return withHolds(warning('disabled', drops ? `${why} Its messages are dropped meanwhile.` : why));
}

function discarding(reader: FleetReader, outcome: 'deadLettered' | 'dropped'): Problem | undefined {
  const { outcomes, reasons } = reader;
  if (outcomes[outcome] === 0) return undefined;
  const total = totalOf(outcomes);
  const share = outcomes[outcome] / total;
  const [cause, verb] =
    outcome === 'dropped'
      ? (['dropping', 'dropped'] as const)
      : (['deadLettering', 'dead-lettered'] as const);
  const reason = reasons[outcome] ? ` Commonest reason: ${reasons[outcome]}` : lastErrorOf(reader);
  const messages =
    total === 1 ? 'its last message' : `${percent(share)} of its last ${total.toLocaleString('en')} messages`;
  return (share >= CRITICAL_SHARE[outcome] ? critical : warning)(cause, `It ${verb} ${messages}.${reason}`);
}

export function withHolds(problem: Problem): Problem {
  return { ...problem, coversHolds: true };
}

/** Whether each instance's own slots, or those that the fleet shares, are all taken by calls past their timeout. */
function isHung(live: ReaderStatus[]): boolean {
  const inAll = stuckIn(live);
  return live.every((status) => {
    const taken = slotsOf(status) < status.maxInFlight ? inAll : status.stuck;
    return taken > 0 && taken >= slotsOf(status);
  });
}

function stuckIn(live: ReaderStatus[]): number {
  return live.reduce((sum, { stuck }) => sum + stuck, 0);
}

function slotsOf({ callLimit, maxInFlight }: ReaderStatus): number {
  return callLimit ?? maxInFlight;
}

function statusesOf({ instances }: FleetReader): ReaderStatus[] {
  return instances.filter(({ silent }) => !silent).map(({ status }) => status);
}

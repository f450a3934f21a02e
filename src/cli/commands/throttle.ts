import { InvalidArgumentError, Option } from 'commander';
import type { Fleet } from '../../operations/fleet/fleet.js';
import {
  describeThrottle,
  parseConcurrency,
  parseRate,
  type ThrottleValue,
} from '../../control/throttles/value.js';
import { wholeSeconds } from '../../operations/fleet/readers.js';
import { formatDuration } from '../../formats/duration.js';
import {
  addJsonFlag,
  addRedisFlags,
  createCommand,
  parseDurationFlag,
  type RedisFlags,
  runCommand,
} from '../operating/command.js';
import { EXIT_UNCONFIRMED, warnOfDisobeying, warnOfReach, withFleet } from '../operating/fleet.js';
import { type ActorFlags, actorOf, addActorFlags } from '../operating/history.js';
import { printJson, say, warn } from '../operating/output.js';
import { shellWord } from '../shell-word.js';

interface Flags extends RedisFlags, ActorFlags, ThrottleValue {
  for?: number;
  forever?: boolean;
  off?: boolean;
  endRamp?: boolean;
  json?: boolean;
}

const SETTINGS = ['rate', 'concurrency', 'for', 'forever'];
const TO_STOP = 'To stop the reader, use "queuereader disable".';

export function run(args: string[]): Promise<number> {
  const command = createCommand('throttle', 'Slow a reader, or each reader of a service, on every instance.')
    .argument('<name>', "a reader's topic/channel, or a service's name")
    .option(
      '--rate <rate>',
      'the most messages for the whole fleet, as in 50/s or 600/m',
      flag(parseRate, `Write a number above 0 and a period, as in 50/s, 600/m or 10/5s. ${TO_STOP}`),
    )
    .option(
      '--concurrency <calls>',
      'the most calls at once for the whole fleet',
      flag(parseConcurrency, `Write a whole number above 0. ${TO_STOP}`),
    )
    .option('--for <duration>', 'lift it after this long, as in 30m', parseDurationFlag)
    .addOption(
      new Option('--forever', 'drop the time limit of the throttle that is in force').conflicts('for'),
    )
    .addOption(new Option('--off', 'lift the throttle or, if there is none, end a ramp').conflicts(SETTINGS))
    .addOption(new Option('--end-ramp', 'end a ramp, and go to full speed').conflicts(SETTINGS));
  addJsonFlag(addRedisFlags(addActorFlags(command)));

  return runCommand(command, args, () => {
    const flags = command.opts<Flags>();
    const lifts = flags.off || flags.endRamp;
    if (!lifts && !flags.rate && !flags.concurrency)
      command.error('error: give --rate, --concurrency or both, or --off to lift the throttle.');
    return withFleet(flags, (fleet) => (lifts ? lift : throttle)(fleet, command.args[0]!, flags));
  });
}

async function throttle(fleet: Fleet, name: string, flags: Flags): Promise<number> {
  const throttled = await fleet.throttle(name, flags, {
    forMs: flags.forever ? null : flags.for,
    ...actorOf(flags),
  });
  const { key, value, until, replaced, disobeying } = throttled;
  const kept = until && `for the ${wholeSeconds(until - Date.now())} that were left`;
  const span = flags.for ? `for ${formatDuration(flags.for)}` : (kept ?? 'until it is lifted with --off');
  if (flags.json) printJson(throttled);
  else say(`Throttled ${name} to ${describeThrottle(flags)} ${span} (key ${key}).`);
  if (replaced !== undefined && replaced !== value) warn(`This replaces the throttle "${replaced}".`);
  warnOfReach(throttled);
  warnOfDisobeying(disobeying, 'it is not slowed');
  return disobeying.length > 0 ? EXIT_UNCONFIRMED : 0;
}

async function lift(fleet: Fleet, name: string, flags: Flags): Promise<number> {
  let lifted = await (flags.off
    ? fleet.unthrottle(name, actorOf(flags))
    : fleet.endRamp(name, actorOf(flags)));
  if (flags.off && (flags.endRamp || lifted.deleted.length === 0)) {
    const ended = await fleet.endRamp(name, actorOf(flags));
    lifted = { ...ended, deleted: [...lifted.deleted, ...ended.deleted] };
  }
  const { deleted, stillThrottled } = lifted;
  if (flags.json) printJson(lifted);
  else
    say(
      deleted.length > 0
        ? `Deleted ${deleted.join(', ')}.`
        : `${name} had no ${flags.off ? 'throttle' : 'ramp'} of its own.`,
    );
  warnOfReach(lifted);
  for (const other of stillThrottled) {
    const how = other.value === undefined ? 'ramping up' : `throttled to "${other.value}"`;
    const fix = `queuereader throttle ${shellWord(other.name)} ${other.value === undefined ? '--end-ramp' : '--off'}`;
    warn(`${other.reader} is still ${how}. To end that: ${fix}`);
  }
  // What is set under its own name was left on purpose.
  return stillThrottled.some((other) => other.reader === name && other.name !== name) ? EXIT_UNCONFIRMED : 0;
}

function flag<Value>(parse: (text: string) => Value | undefined, fix: string): (text: string) => Value {
  return (text) => {
    const value = parse(text);
    if (value !== undefined) return value;
    throw new InvalidArgumentError(fix);
  };
}

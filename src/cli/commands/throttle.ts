import { InvalidArgumentError, Option } from 'commander';
import type { Fleet } from '../../operations/fleet/fleet.js';
import {
  describeThrottle,
  parseConcurrency,
  parseRate,
  type ThrottleValue,
} from '../../control/throttles/value.js';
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
  off?: boolean;
  json?: boolean;
}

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
      new Option('--off', 'lift the throttle, and end any ramp').conflicts(['rate', 'concurrency', 'for']),
    );
  addJsonFlag(addRedisFlags(addActorFlags(command)));

  return runCommand(command, args, () => {
    const flags = command.opts<Flags>();
    if (!flags.off && !flags.rate && !flags.concurrency)
      command.error('error: give --rate, --concurrency or both, or --off to lift the throttle.');
    return withFleet(flags, (fleet) => (flags.off ? lift : throttle)(fleet, command.args[0]!, flags));
  });
}

async function throttle(fleet: Fleet, name: string, flags: Flags): Promise<number> {
  const throttled = await fleet.throttle(name, flags, { forMs: flags.for, ...actorOf(flags) });
  const { key, value, replaced, disobeying } = throttled;
  const span = flags.for ? `for ${formatDuration(flags.for)}` : 'until it is lifted with --off';
  if (flags.json) printJson(throttled);
  else say(`Throttled ${name} to ${describeThrottle(flags)} ${span} (key ${key}).`);
  if (replaced !== undefined && replaced !== value) warn(`This replaces the throttle "${replaced}".`);
  warnOfReach(throttled);
  warnOfDisobeying(disobeying, 'it is not slowed');
  return disobeying.length > 0 ? EXIT_UNCONFIRMED : 0;
}

async function lift(fleet: Fleet, name: string, flags: Flags): Promise<number> {
  const lifted = await fleet.unthrottle(name, actorOf(flags));
  const { deleted, stillThrottled } = lifted;
  if (flags.json) printJson(lifted);
  else say(deleted.length > 0 ? `Deleted ${deleted.join(', ')}.` : `${name} had no throttle of its own.`);
  warnOfReach(lifted);
  for (const other of stillThrottled) {
    const how = other.value === undefined ? 'ramping up' : `throttled to "${other.value}"`;
    warn(`${other.reader} is still ${how}. To end that: queuereader throttle ${shellWord(other.name)} --off`);
  }
  return stillThrottled.some(({ reader }) => reader === name) ? EXIT_UNCONFIRMED : 0;
}

function flag<Value>(parse: (text: string) => Value | undefined, fix: string): (text: string) => Value {
  return (text) => {
    const value = parse(text);
    if (value !== undefined) return value;
    throw new InvalidArgumentError(fix);
  };
}

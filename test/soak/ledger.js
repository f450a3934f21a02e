import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { judgeLimits } from './limits.js';

export const CHANNELS = ['single', 'batched'];

export const MAX_ATTEMPTS = 6;

/** Which numbers are for messages that kill, and of which kind the others are. The first four kinds are bad. */
export const kills = (n) => n % 29_989 === 3000;
export const kindOf = (n) => n % 499;
const isBad = (n) => kills(n) || kindOf(n) < 4;

/** Milliseconds on a clock that all processes share. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

/** What a reader prints before a message kills it. */
export const LAST_WORDS = 'A message is killing this process';

const linesOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);

/** What was acknowledged, handled and dead-lettered. Producers and readers append to files, which outlive them. */
export class Ledger {
  /** By channel, how many times each number was handled. */
  handled = Object.fromEntries(CHANNELS.map((channel) => [channel, new Map()]));
  /** By channel, when each number was first handled. */
  handledAt = Object.fromEntries(CHANNELS.map((channel) => [channel, new Map()]));
  dead = Object.fromEntries(CHANNELS.map((channel) => [channel, new Set()]));
  /** The spans in which `disable --wait` had confirmed that the channels were still. */
  stillSpans = [];
  /** The spans in which a channel was throttled, or at the start of a ramp, and in which Redis was not to be heard. */
  throttleSpans = [];
  rampSpans = [];
  redisTroubles = [];
  /** The spans in which Redis lost its data. */
  forgetSpans = [];
  /** By channel, the reason for each dead letter of a message that nothing is wrong with. */
  deadThoughSound = Object.fromEntries(CHANNELS.map((channel) => [channel, new Map()]));

  constructor(folder) {
    this.acksFile = join(folder, 'acks');
    this.callsFile = join(folder, 'calls');
    this.triesFile = join(folder, 'tries');
  }

  recordHandled(channel, n) {
    if (!this.handled[channel].has(n)) this.handledAt[channel].set(n, now());
    this.handled[channel].set(n, (this.handled[channel].get(n) ?? 0) + 1);
  }

  recordDead(channel, { body, header }) {
    const n = Number(/"n":(\d+)/.exec(body.toString('latin1'))?.[1]);
    this.dead[channel].add(n);
    if (!isBad(n)) this.deadThoughSound[channel].set(n, header.reason);
  }

  /** The dead letters that are neither bad, nor were given all their attempts while the upstream failed. */
  goodDeadLetters() {
    const tries = new Map();
    for (const line of linesOf(this.triesFile)) tries.set(line, (tries.get(line) ?? 0) + 1);
    return CHANNELS.flatMap((channel) =>
      [...this.deadThoughSound[channel]].flatMap(([n, reason]) => {
        const count = tries.get(`${channel} ${n}`) ?? 0;
        const isExhausted = count >= MAX_ATTEMPTS && reason.startsWith('failed');
        return isExhausted ? [] : `${channel} ${n} after ${count} calls (${reason})`;
      }),
    );
  }

  /** A call has a line at its start and one at its end, with the time of its start in both. */
  calls() {
    const calls = new Map();
    for (const line of linesOf(this.callsFile)) {
      const [channel, ...numbers] = line.split(' ');
      const [time, from, first, count] = numbers.map(Number);
      calls.set(`${channel} ${from} ${first}`, {
        channel,
        from,
        first,
        count,
        to: time > from ? time : Infinity,
      });
    }
    return [...calls.values()].sort((a, b) => a.from - b.from);
  }

  balance() {
    const acks = linesOf(this.acksFile).map((line) => line.split(' ').map(Number));
    const acknowledged = acks.map(([n]) => n);
    const waits = CHANNELS.flatMap((channel) => acks.map(([n, at]) => this.handledAt[channel].get(n) - at))
      .filter(Number.isFinite)
      .sort((a, b) => a - b);
    const sum = (countOf) => CHANNELS.reduce((total, channel) => total + countOf(channel), 0);
    const lost = CHANNELS.flatMap((channel) =>
      acknowledged
        .filter((n) => !this.handled[channel].has(n) && !this.dead[channel].has(n))
        .map((n) => `${channel} ${n}`),
    );
    const ranWhileStill = linesOf(this.callsFile).filter((line) => {
      const [channel, time] = line.split(' ');
      return this.stillSpans.some(
        ({ channels, from, to }) => time > from && time < to && channels.includes(channel),
      );
    });
    return {
      acknowledged: acknowledged.length,
      handled: sum((channel) => this.handled[channel].size),
      deadLetters: sum((channel) => this.dead[channel].size),
      duplicates: sum((channel) =>
        [...this.handled[channel].values()].reduce((extra, times) => extra + times - 1, 0),
      ),
      waits: [0.5, 0.99, 1].map((share) => Math.round(waits[Math.ceil(waits.length * share) - 1])),
      lost,
      goodDead: this.goodDeadLetters(),
      ranWhileStill,
      limits: judgeLimits(this.calls(), this),
    };
  }
}

// The three promises that a fleet keeps, whatever happens to it. Each check gives what was broken, as sentences.
import { hasEnded, lanesOf } from './nsqd.js';

/** A message that nothing stands in the way of gets its call within this time. */
const IDLE_MS = 6000;
/** The docs let a call start this long after its token was granted. */
const TOKEN_LIFE_MS = 250;
const RECONNECT_MS = 1500;
const OUTAGES = ['stopRedis', 'freezeRedis', 'readOnly'];
/** What holds a whole reader back on purpose. */
const RESTS = ['backoff', 'breaker', 'slowDown', 'toggle', 'suspect'];

/** Watches one run. `stacks` has each topic's policies, and `faults` their kinds and spans, as they are injected. */
export class Promises {
  faults = [];
  private readonly idled = new Map();

  constructor(
    private readonly fleet,
    private readonly stacks,
  ) {
    const look = () => {
      this.lookForIdleCapacity();
      fleet.time.world.after(250, look);
    };
    look();
    fleet.onCall = () => this.noteWhoIsBlocked();
  }

  /** Whether a fault, of these kinds if any are given, was under way at some time in the span. */
  troubled = (from, to, ...kinds) =>
    this.faults.some(
      (each) => each.from <= to && each.to >= from && (kinds.length === 0 || kinds.includes(each.kind)),
    );

  /**
   * Whether, at some time in the span, an instance had been without Redis for so long.
   * Outages may follow each other, and one goes on for an instance that freezes in it.
   */
  wasAway(ms, from, to) {
    let spell = { from: 0, to: -Infinity };
    return this.faults.some((each) => {
      const kinds = [...OUTAGES, 'cutOff', 'forget', each.from <= spell.to && 'freeze'];
      if (!kinds.includes(each.kind)) return false;
      const end = each.to + RECONNECT_MS;
      spell =
        each.from <= spell.to
          ? { from: spell.from, to: Math.max(spell.to, end) }
          : { from: each.from, to: end };
      return Math.max(from, spell.from + ms) <= Math.min(to, spell.to + RECONNECT_MS);
    });
  }

  broken() {
    const { calls, channels } = this.fleet;
    const own = Object.entries(this.stacks).flatMap(([topic, stack]) =>
      stack.flatMap(
        ({ check }) =>
          check?.(
            calls.filter((call) => call.topic === topic),
            this,
          ) ?? [],
      ),
    );
    const violations = Object.values(channels).flatMap((channel) => channel.violations);
    return [...violations, ...this.lostMessages(), ...this.passedLimits(), ...this.idled.values(), ...own];
  }

  /** No good message is dead-lettered or dropped, and every bad one ends. */
  private lostMessages() {
    return this.fleet.messages.flatMap((message) => {
      const { topic, id, job, handled, deadLettered } = message;
      const name = `${topic} ${id} ${JSON.stringify(job)}`;
      const { messages } = this.fleet.channels[topic];
      if (!hasEnded(message)) return `${name} never ended`;
      if (deadLettered)
        return job.kills || job.failures > 100 ? [] : `${name} is a dead letter: ${deadLettered}`;
      const mayBeSkipped = this.stacks[topic].some(({ maySkip }) => maySkip?.(message, messages));
      return handled || mayBeSkipped ? [] : `${name} was dropped`;
    });
  }

  /** No limit is passed, but as docs/protect-an-upstream.md and docs/redis.md allow. */
  private passedLimits() {
    return this.fleet.calls.flatMap((call, index, calls) => {
      const { at, topic, messages } = call;
      const earlier = calls.slice(0, index + 1);
      return this.stacks[topic].flatMap(({ slots, rate }) => {
        if (slots) {
          const running = earlier.filter((each) => each.endedAt > at);
          const beside = messages.map((message) => this.sharing(running, message, 'slots', slots));
          const over = beside.find(({ length }) => length > slots.limit);
          return over && !this.mayPassSlots(over[0].at, at)
            ? `${over.length} calls ran at ${at}, under ${slots.limit} on ${topic}`
            : [];
        }
        if (!rate) return [];
        const from = at - rate.per + TOKEN_LIFE_MS + this.lagAt(at);
        const recent = earlier.filter((each) => each.at > from);
        const spent = Math.max(...messages.map((message) => this.spent(recent, message, rate)));
        const most = rate.limit * (this.mayPassRate(from - rate.per, at) ? 3 : 1);
        return spent > most ? `${spent} were spent by ${at}, of ${rate.limit} on ${topic}` : [];
      });
    });
  }

  /** By a call that outlasts its slot, by an instance that alone is cut off, and when Redis loses its data. */
  private mayPassSlots(from, to) {
    const isLong = ({ kind, ...span }) =>
      ['freeze', 'cutOff'].includes(kind) &&
      span.to - span.from >= 8000 &&
      span.from <= to &&
      span.to + RECONNECT_MS >= from;
    return this.faults.some(isLong) || this.troubled(from - 2000, to, 'forget');
  }

  /** While some instances go by Redis and others by their shares, by one that an outage finds uncounted, and when Redis forgets. */
  private mayPassRate(from, to) {
    const isEnding = this.faults.some(
      (each) => OUTAGES.includes(each.kind) && each.to <= to && each.to + RECONNECT_MS >= from,
    );
    const isAlone =
      this.troubled(from, to, ...OUTAGES) && this.troubled(to - 30_000, to, 'kill', 'restart', 'cutOff');
    return isEnding || isAlone || this.troubled(from - RECONNECT_MS, to, 'forget', 'cutOff', 'freeze');
  }

  private lagAt(at) {
    return this.troubled(at - 3000, at, 'lag', 'freezeRedis') ? 500 : 1;
  }

  /** The calls that count against the same limit and key as the message. */
  private sharing(calls, { topic, job }, kind, { pool, key }) {
    const shares = (other) =>
      other === topic ||
      (pool &&
        this.stacks[other].some((policy) => policy[kind]?.pool === pool && !policy[kind].key === !key));
    return calls.filter(
      (call) => shares(call.topic) && (!key || call.messages.some((each) => key(each.job) === key(job))),
    );
  }

  private spent(calls, message, rate) {
    const { key = () => 0, cost = () => 1 } = rate;
    const jobs = this.sharing(calls, message, 'rate', rate).flatMap(({ messages }) =>
      messages.map(({ job }) => job),
    );
    return jobs.reduce((sum, job) => sum + (key(job) === key(message.job) ? cost(job) : 0), 0);
  }

  /** No capacity idles for long while a message could use it. */
  private lookForIdleCapacity() {
    const { now, instances, unfinished } = this.fleet;
    if (unfinished.length === 0) return;
    const isRecovering = this.faults.some(({ from, calmAt }) => from <= now && now < calmAt);
    for (const [topic, { messages }] of Object.entries(this.fleet.channels)) {
      const rests = [...RESTS, ...this.stacks[topic].flatMap(({ hold }) => hold ?? [])];
      const isResting =
        isRecovering ||
        instances.some(({ readers }) => readers[topic].status().holds.some(({ by }) => rests.includes(by)));
      if (isResting) for (const message of messages) message.blockedAt = now;
    }
    this.noteWhoIsBlocked();
    for (const message of unfinished) {
      const { topic, id, state, blockedAt = message.publishedAt } = message;
      if (now - blockedAt > IDLE_MS)
        this.idled.set(
          message,
          `${topic} ${id} could have run from ${blockedAt} to ${now}, and was ${state} after ${JSON.stringify(message.answers.at(-1))}`,
        );
    }
  }

  private noteWhoIsBlocked() {
    const { now, calls, running, unfinished } = this.fleet;
    const recent = calls.slice(calls.findLastIndex(({ at }) => at < now - 5000) + 1);
    const isFull = (message, { slots, rate }) =>
      slots
        ? this.sharing([...running], message, 'slots', slots).length >= slots.limit
        : rate &&
          this.spent(
            recent.filter(({ at }) => at > now - rate.per),
            message,
            rate,
          ) >=
            0.75 * rate.limit;
    // Keys that share a lane stand behind each other until it is turned over.
    const sharesLane = (one) =>
      lanesOf(one).some((lane) =>
        unfinished.some(
          (other) =>
            other.topic === one.topic && other.job.key !== one.job.key && lanesOf(other).includes(lane),
        ),
      );
    for (const message of unfinished) {
      const isRunning = [...running].some(({ messages }) => messages.includes(message));
      // A copy in a lane may be answered before its original is.
      const { reason, at, delay } = message.answers.findLast(({ tally }) => tally !== 'moved') ?? {};
      const isSentAway = /twin|disabled|burst|busy/.test(reason) && now < at + delay;
      if (
        isRunning ||
        isSentAway ||
        this.stacks[message.topic].some((policy) => isFull(message, policy)) ||
        sharesLane(message)
      )
        message.blockedAt = now;
    }
  }
}

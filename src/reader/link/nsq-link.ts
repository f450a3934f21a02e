import type { Fault } from '../../client/connection/fault.js';
import type { NsqSettings } from '../../client/options.js';
import { Subscription } from '../../client/consumer/subscription.js';
import { deadLetterTopics, REPLAY_CHANNEL } from '../../formats/dead-letter.js';
import { formatDuration } from '../../formats/duration.js';
import { decodeReplay } from '../../formats/replay.js';
import { DeadLetters } from './dead-letters.js';
import type { ReaderDefinition } from '../core/definition.js';
import type { Incoming, Origin } from '../core/incoming.js';
import type { Answer } from '../core/outcomes.js';
import { discardOn } from '../core/options.js';
import type { Link, LinkListener } from '../core/link.js';
import { fairOf } from '../core/policy.js';
import { NsqLanes } from './nsq-lanes.js';
import { Unwrapped } from './unwrapped.js';

/** Replayed messages get a ceiling of their own, this share of `maxInFlight`, so they can't crowd out new ones. */
const REPLAY_SHARE = 0.25;

/** A reader's subscriptions, to its topic, its replay topic and its lanes, and the way out for its dead letters. */
export class NsqLink implements Link {
  readonly lanes: NsqLanes | undefined;
  private readonly own: Subscription;
  private readonly replay: Subscription | undefined;
  private readonly replayCeiling: number;
  private readonly deadLetters: DeadLetters;
  private readonly checked = new WeakSet<Origin>();
  private lastOrigin: Origin | undefined;

  constructor(
    nsq: NsqSettings,
    private readonly definition: ReaderDefinition,
    private readonly listener: LinkListener,
  ) {
    const { topic, channel, maxInFlight, samplePercent } = definition;
    const { log } = listener;
    const { onMessage } = this;
    this.deadLetters = new DeadLetters(nsq, definition, log);
    this.own = new Subscription({ ...nsq, topic, channel, maxInFlight, samplePercent, onMessage });
    this.own.on('connect', ({ address }) => log.write('info', `Connected to ${address}`));
    this.own.on('disconnect', ({ error }) => error && log.write('warn', `Disconnected: ${error.message}`));
    this.own.on('warning', (error) => log.write('warn', error.message));

    this.replayCeiling = Math.max(Math.ceil(maxInFlight * REPLAY_SHARE), nsq.nsqd?.length ?? 0);
    if (canDeadLetter(definition)) {
      const { replay } = deadLetterTopics(topic, channel);
      const names = { topic: replay, channel: REPLAY_CHANNEL, registerChannel: false };
      this.replay = new Subscription({
        ...nsq,
        ...names,
        maxInFlight,
        onMessage: (message) => onMessage(withoutReplayHeader(message), true),
      });
      this.replay.on('connect', () => log.problems.delete('replay'));
      // The reader's own subscription tells of every other fault.
      this.replay.on('warning', ({ code, message }) => {
        if (code !== 'AUTH_FAILED' || this.own.connections.length === 0) return;
        log.report('replay', `Replayed letters can't be read. Grant subscribe on ${replay}. ${message}`);
      });
    }
    for (const subscription of this.subscriptions) {
      subscription.on('disconnect', listener.onDisconnect);
      subscription.on('lost', ({ address, id }) => listener.onLost(address, id));
    }
    if (fairOf(definition))
      this.lanes = new NsqLanes(nsq, definition, () => this.connections, { ...listener, onMessage });
    this.setCeiling(0);
  }

  get connections(): string[] {
    return this.own.connections;
  }

  get reachable(): boolean {
    return this.own.reachable;
  }

  get readsReplays(): boolean {
    return this.replay !== undefined;
  }

  get saturated(): boolean {
    return this.own.saturated;
  }

  get faults(): Fault[] {
    return this.own.faults;
  }

  async start(): Promise<void> {
    await Promise.all(this.subscriptions.map((subscription) => subscription.start()));
  }

  setCeiling(ceiling: number): void {
    this.own.setMaxInFlight(ceiling);
    this.replay?.setMaxInFlight(Math.min(ceiling, this.replayCeiling));
  }

  flush(): void {
    for (const subscription of [...this.subscriptions, ...(this.lanes?.subscriptions ?? [])])
      subscription.flush();
  }

  deadLetter(message: Incoming, answer: Answer): Promise<void> {
    return this.deadLetters.send(message, answer);
  }

  async close(): Promise<void> {
    const closed = [...this.subscriptions, this.deadLetters].map((part) => part.close());
    await Promise.all([...closed, this.lanes?.closeAll()]);
  }

  private get subscriptions(): Subscription[] {
    return this.replay ? [this.own, this.replay] : [this.own];
  }

  private readonly onMessage = (message: Incoming, replayed = false): void => {
    if (message.origin !== this.lastOrigin) this.checkTimeout((this.lastOrigin = message.origin));
    this.listener.onMessage(message, replayed);
  };

  private checkTimeout(origin: Origin): void {
    if (this.checked.has(origin)) return;
    this.checked.add(origin);
    const { timeout, handler } = this.definition;
    const { log } = this.listener;
    const kind = `timeout ${origin.address}`;
    if (timeout <= origin.maxMsgTimeout) return void log.problems.delete(kind);
    log.report(
      kind,
      `${handler}: @Handler timeout is ${formatDuration(timeout)}, but ${origin.address} takes a message back ` +
        `after ${formatDuration(origin.maxMsgTimeout)}. Lower the timeout, or raise nsqd's --max-msg-timeout.`,
    );
  }
}

function withoutReplayHeader(message: Incoming): Incoming {
  const { body, again } = decodeReplay(message.body);
  return body === message.body ? message : new Unwrapped(message, body, { again });
}

function canDeadLetter({ channel, routes, whenUnrouted }: ReaderDefinition): boolean {
  const options = routes.flatMap(({ policies }) =>
    policies.flatMap(({ settings }): unknown[] => Object.values(settings)),
  );
  return [discardOn(channel), whenUnrouted, ...options].includes('deadLetter');
}

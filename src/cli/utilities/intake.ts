import { setTimeout as sleep } from 'node:timers/promises';
import { setMaxListeners } from 'node:events';
import type { z } from 'zod';
import { Consumer, type ConsumerOptions } from '../../client/consumer/consumer.js';
import type { Message } from '../../client/consumer/message.js';
import { doublingDelay } from '../../doubling-delay.js';
import { messageOf } from '../../errors.js';
import { splitList } from '../../formats/address.js';
import { formatDuration } from '../../formats/duration.js';
import { flag } from '../../formats/flags.js';
import type { Logger } from '../../server/daemon/log.js';
import { nextStopSignal } from '../stop-signal.js';
import { readClientOpts, type RetryOpts } from './client-opts.js';
import type { LoopGuard } from './loop-guard.js';
import { findNsq, lookupdFlag } from './utility.js';

export const intakeFlags = {
  nsqdTcpAddress: flag.list("An nsqd's TCP address (env: NSQD_TCP_ADDRESSES)"),
  lookupdHttpAddress: lookupdFlag,
  maxInFlight: flag.integer('The most messages of a topic to hold at once', 200, { min: 1 }),
  consumerOpt: flag.list('A client option for consuming, as key,value'),
};

type IntakeOptions = z.output<z.ZodObject<typeof intakeFlags>> & { channel: string };

/** Resolving finishes the message, unless it has been answered. Rejecting requeues it, however often. */
export type Handle = (message: Message) => Promise<void>;

const TOUCH_CHECK_MS = 250;
const FAILURES_BEFORE_BACKOFF = 10;

/** The consuming side of a utility: a consumer for each topic, from the start until a signal or `stop`. */
export class Intake {
  readonly lookupd: string[];
  stopping = false;
  readonly options: Omit<ConsumerOptions, 'topic' | 'onMessage'>;
  private readonly direct: boolean;
  private readonly retry: RetryOpts;
  private readonly consumers = new Map<string, Consumer>();
  /** With the time of each one's last touch. */
  private readonly held = new Map<Message, number>();
  private readonly stopped: Promise<void>;
  private onStop!: () => void;
  private exitCode = 0;
  private failuresInRow = 0;
  private backoff: AbortController | undefined;
  private loopGuard: LoopGuard | undefined;

  constructor(
    private readonly flags: IntakeOptions,
    private readonly log: Logger,
  ) {
    const { lookupdHttpAddress: lookupd, nsqdTcpAddress: nsqd } = findNsq(flags);
    const { client, samplePercent, retry } = readClientOpts('--consumer-opt', flags.consumerOpt, (text) =>
      log.warn(text),
    );
    this.options = {
      ...client,
      samplePercent,
      nsqd,
      lookupd,
      channel: flags.channel,
      maxInFlight: flags.maxInFlight,
    };
    this.lookupd = lookupd;
    this.direct = lookupd.length === 0;
    this.retry = retry;
    this.stopped = new Promise((resolve) => (this.onStop = resolve));
    void nextStopSignal().then(() => this.stop());
  }

  /** Throws if a given nsqd is a destination too. One that nsqlookupd names later ends the run. */
  async refuseLoops(guard: LoopGuard): Promise<void> {
    this.loopGuard = guard;
    await Promise.all(splitList(this.options.nsqd ?? []).map((address) => guard.check(address)));
  }

  has(topic: string): boolean {
    return this.consumers.has(topic);
  }

  read(topic: string, handle: Handle, { registerChannel = true } = {}): void {
    if (this.stopping || this.has(topic)) return;
    const onMessage = (message: Message): Promise<void> => this.process(topic, message, handle);
    const consumer = new Consumer({ ...this.options, topic, registerChannel, onMessage });
    this.consumers.set(topic, consumer);
    consumer.on('connect', ({ address }) => this.log.info(`${topic}: connected to ${address}`));
    consumer.on('disconnect', ({ error }) => error && this.log.warn(`${topic}: ${error.message}`));
    consumer.on('warning', ({ message }) => this.log.warn(`${topic}: ${message}`));
    consumer.on('discovery', ({ addresses }) => {
      if (addresses.length === 0) this.log.info(`${topic}: no node has this topic yet`);
      for (const address of addresses) this.loopGuard?.check(address).catch((error) => this.fail(error));
    });
    void consumer.start().then(() => {
      if (this.direct && !consumer.reachable && !this.stopping)
        this.fail(`${topic}: no nsqd could be subscribed to.`);
    });
  }

  limit(topic: string, maxInFlight: number): void {
    this.consumers.get(topic)?.setMaxInFlight(maxInFlight);
  }

  /** No handler is called after this. */
  stop(): void {
    this.stopping = true;
    for (const consumer of this.consumers.values()) consumer.setMaxInFlight(0);
    this.endBackoff();
    this.onStop();
  }

  fail(error: unknown): void {
    if (this.exitCode === 0) this.log.fatal(messageOf(error));
    this.exitCode = 1;
    this.stop();
  }

  /** Gives the exit code. `onStop` can hurry the handlers that are still running. */
  async run(onStop?: () => void): Promise<number> {
    const timer = setInterval(this.touch, TOUCH_CHECK_MS);
    await this.stopped;
    onStop?.();
    await Promise.all([...this.consumers.values()].map((consumer) => consumer.close()));
    clearInterval(timer);
    return this.exitCode;
  }

  private async process(topic: string, message: Message, handle: Handle): Promise<void> {
    this.held.set(message, performance.now());
    try {
      if (this.loopGuard) await this.loopGuard.check(message.origin.address);
      await handle(message);
      message.finish();
      this.endBackoff();
    } catch (error) {
      if (this.stopping) return message.requeue();
      const { requeueDelay, maxRequeueDelay = 600_000 } = this.retry;
      const delay =
        requeueDelay === undefined
          ? doublingDelay(message.attempts, 1000, maxRequeueDelay)
          : Math.min(requeueDelay * message.attempts, maxRequeueDelay);
      this.log.error(
        `${topic}: message ${message.id} comes again in ${formatDuration(delay)}: ${messageOf(error)}`,
      );
      await this.backOff();
      message.requeue(delay);
    } finally {
      this.held.delete(message);
    }
  }

  /** While everything fails, each failure keeps its slot for a time, so that the backlog isn't churned through. */
  private async backOff(): Promise<void> {
    if (++this.failuresInRow <= FAILURES_BEFORE_BACKOFF) return;
    const { backoffDelay = 1000, maxBackoffDelay = 30_000 } = this.retry;
    const rounds = Math.floor(this.failuresInRow / Math.max(this.flags.maxInFlight, FAILURES_BEFORE_BACKOFF));
    const { signal } = (this.backoff ??= new AbortController());
    setMaxListeners(0, signal);
    await sleep(doublingDelay(rounds + 1, backoffDelay, maxBackoffDelay), null, { signal }).catch(() => {});
  }

  private endBackoff(): void {
    this.failuresInRow = 0;
    this.backoff?.abort();
    this.backoff = undefined;
  }

  private readonly touch = (): void => {
    const now = performance.now();
    for (const [message, touchedAt] of this.held) {
      if (now - touchedAt < message.origin.msgTimeout / 3) continue;
      message.touch();
      this.held.set(message, now);
    }
  };
}

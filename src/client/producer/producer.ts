import { EventEmitter } from 'node:events';
import { checkOptions } from '../../check-options.js';
import { QueueReaderError } from '../../errors.js';
import { type Duration, MAX_TIMER_MS, toMilliseconds } from '../../formats/duration.js';
import { isTracing } from '../../tracing/opentelemetry.js';
import { type TracingOptions, tracingSchema, type TracingSettings } from '../../tracing/options.js';
import { traceSend } from '../../tracing/spans.js';
import { Copies } from './copies.js';
import { Dispatcher, PENDING_OVERHEAD } from './dispatcher.js';
import { PublishError } from '../errors.js';
import type { ProducerEvents } from '../events.js';
import { nsqOptionsSchema, type NsqOptions, type NsqSettings } from '../options.js';
import { type Body, checkTopicName, isTopic, type Topic } from '../topic.js';
import { type Encoded, encodeBody } from './bodies.js';
import { checkList, encodeAll } from './encode-all.js';
import { delayOf, Publication, type PublishOptions } from './publication.js';

const producerSchema = nsqOptionsSchema.extend({ tracing: tracingSchema });

export type ProducerOptions = NsqOptions & { tracing?: TracingOptions | undefined };

/**
 * Publishes to one nsqd at a time, or to several for a topic with `copies`. It connects on first use, and moves to
 * another node when one fails.
 */
export class Producer extends EventEmitter<ProducerEvents> {
  private readonly dispatcher: Dispatcher;
  private copies: Copies | undefined;
  private abandoned = false;
  private readonly settings: NsqSettings;
  private readonly tracing: TracingSettings;
  /** Publishes that wait for an asynchronous schema, or did. */
  private readonly checking = new Set<Promise<void>>();
  private checkedTopic: string | undefined;
  private closing: Promise<void> | undefined;

  constructor(options: ProducerOptions = {}) {
    super();
    const { tracing, ...settings } = checkOptions('Producer', producerSchema, options);
    this.tracing = tracing;
    this.settings = settings;
    this.dispatcher = new Dispatcher(settings, this);
  }

  /**
   * Resolves once nsqd has the message. Bytes and strings go as they are, the rest as JSON. A typed topic's
   * body always goes as JSON, and only if it fits the schema.
   */
  publish<To extends string | Topic>(topic: To, body: Body<To>, options?: PublishOptions): Promise<void> {
    if (typeof topic !== 'string' || isTracing()) return this.submit(topic, [body], options, 'one');
    return new Promise((resolve, reject) => {
      this.check(topic);
      this.sendOne(new Publication(topic, encodeBody(topic, body), delayOf(options)), resolve, reject);
    });
  }

  /** Settles once every body has. If some fail, the error's `failures` says which. */
  publishMany<To extends string | Topic>(
    topic: To,
    bodies: Iterable<Body<To>>,
    options?: PublishOptions,
  ): Promise<void> {
    return this.submit(topic, bodies, options, 'many');
  }

  /** Waits until every publish so far has settled, then disconnects. After `timeout`, those that are left reject. */
  close({ timeout }: { timeout?: Duration } = {}): Promise<void> {
    const ms = timeout === undefined ? undefined : toMilliseconds(timeout, 'The timeout of close');
    const close = async (): Promise<void> => {
      await Promise.all([this.dispatcher.close(), this.copies?.close()]);
    };
    this.closing ??= this.checking.size > 0 ? Promise.allSettled(this.checking).then(close) : close();
    if (ms === undefined) return this.closing;
    const timer = setTimeout(() => this.abandon(), Math.min(ms, MAX_TIMER_MS));
    return this.closing.finally(() => clearTimeout(timer));
  }

  /** Takes a message that has passed every check. The test kit records it instead. */
  protected dispatch(publication: Publication): void {
    if (publication.copies === 1 || this.abandoned) this.dispatcher.add(publication);
    else (this.copies ??= new Copies(this.settings, this)).add(publication);
  }

  private abandon(): void {
    this.abandoned = true;
    this.dispatcher.abandon();
    this.copies?.abandon();
  }

  private async submit(
    topic: string | Topic,
    bodies: Iterable<unknown>,
    options: PublishOptions | undefined,
    count: 'one' | 'many',
  ): Promise<void> {
    const name = isTopic(topic) ? topic.name : topic;
    this.check(name);
    checkList(bodies);
    const delay = delayOf(options);
    const { copies, minCopies }: Partial<Topic> = isTopic(topic) ? topic : {};
    const values = Array.from(bodies);
    if (values.length === 0) return;

    const send = (encoded: Encoded[]): Promise<void> =>
      new Promise((resolve, reject) => {
        const publications = encoded.map((body) => new Publication(name, body, delay, copies, minCopies));
        if (count === 'one') this.sendOne(publications[0]!, resolve, reject);
        else this.sendMany(publications, resolve, reject);
      });
    const encodeAndSend = (mark?: (json: string) => string): Promise<void> => {
      const encoded = encodeAll(topic, values, mark);
      if (Array.isArray(encoded)) return send(encoded);
      const sending = encoded.then(send).finally(() => this.checking.delete(sending));
      this.checking.add(sending);
      return sending;
    };
    if (!isTracing()) return encodeAndSend();
    return traceSend(this.tracing, name, count === 'many' ? values.length : undefined, encodeAndSend);
  }

  private sendOne(publication: Publication, resolve: () => void, reject: (error: Error) => void): void {
    this.admit(publication.size + PENDING_OVERHEAD);
    publication.resolve = resolve;
    publication.reject = reject;
    this.dispatch(publication);
  }

  private sendMany(publications: Publication[], resolve: () => void, reject: (error: Error) => void): void {
    let left = publications.length;
    this.admit(
      publications.reduce((total, { size }) => total + size + PENDING_OVERHEAD, 0),
      left,
    );
    const failures: Failure[] = [];
    const settled = (): void => {
      if (--left > 0) return;
      if (failures.length === 0) resolve();
      else reject(someFailed(failures, publications.length));
    };
    publications.forEach((publication, index) => {
      publication.resolve = settled;
      publication.reject = (error) => {
        failures.push({ index, error });
        settled();
      };
      this.dispatch(publication);
    });
  }

  private check(topic: string): void {
    if (this.closing)
      throw new QueueReaderError('CLOSED', 'The message was not sent: this producer is closed.');
    if (topic === this.checkedTopic && topic !== undefined) return;
    checkTopicName(topic);
    this.checkedTopic = topic;
  }

  /** A call that is larger than the limit by itself is taken when nothing else waits. */
  private admit(size: number, count?: number): void {
    const pending = this.dispatcher.pendingBytes + (this.copies?.pendingBytes ?? 0);
    if (pending === 0 || pending + size <= this.settings.maxPendingBytes) return;
    const problem = `The message was not sent: ${pending} bytes already wait for nsqd.`;
    const fix = 'Await earlier publishes, or raise maxPendingBytes.';
    const error = new PublishError('PUBLISH_NOT_SENT', `${problem} ${fix}`, { retryable: true });
    if (count === undefined) throw error;
    throw someFailed(
      Array.from({ length: count }, (_, index) => ({ index, error })),
      count,
    );
  }
}

type Failure = NonNullable<PublishError['failures']>[number];

function someFailed(failures: Failure[], count: number): PublishError {
  failures.sort((a, b) => a.index - b.index);
  const { error } = failures.find(({ error }) => error.code === 'PUBLISH_UNKNOWN') ?? failures[0]!;
  const { code, retryable, nsqdCode } = error;
  const message = `${failures.length} of ${count} messages failed. ${error.message}`;
  return new PublishError(code, message, { retryable, nsqdCode, failures, cause: error });
}

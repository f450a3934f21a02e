// What the service would have sent to NSQ and to statsd.
import { BIG_BODY_FIX, LONG_DELAY_FIX } from '../client/errors.js';
import { encodeBody } from '../client/producer/bodies.js';
import { DEFAULT_LIMITS } from '../client/producer/limits.js';
import { Producer, type ProducerOptions } from '../client/producer/producer.js';
import { Publication } from '../client/producer/publication.js';
import { parseJson } from '../formats/json.js';
import type { Recorder } from '../postgres/memory-store.js';

export interface Published {
  topic: string;
  body: Buffer;
  /** The body as a consumer would decode it. Undefined if it is not JSON. */
  json: unknown;
  /** In milliseconds. */
  delay?: number;
  /** Of a producer from `@InjectProducer`. */
  cluster?: string;
}

export interface SentMetric {
  type: 'counter' | 'gauge' | 'timer';
  name: string;
  value: number;
  tags: Record<string, string>;
}

/** The bytes that a Producer would send for this value. */
export function bytesOf(topic: string, value: unknown): Buffer {
  return Buffer.from(new Publication(topic, encodeBody(topic, value), 0).body);
}

/** It refuses what a real one would, warns of what a default nsqd would refuse, and connects to nothing. */
export class RecordingProducer extends Producer implements Recorder {
  private readonly warned = new Set<string>();

  constructor(
    options: ProducerOptions,
    private readonly published: Published[],
    private readonly cluster?: string,
  ) {
    super(options);
  }

  record(topic: string, body: Buffer, delay: number): () => void {
    const { published, cluster } = this;
    if (body.length > DEFAULT_LIMITS.messageSize) this.warn(topic, 'its body is over 1 MiB', BIG_BODY_FIX);
    const entry = {
      topic,
      body,
      json: jsonOf(body),
      ...(delay > 0 && { delay }),
      ...(cluster !== undefined && { cluster }),
    };
    published.push(entry);
    return () => void (published.includes(entry) && published.splice(published.indexOf(entry), 1));
  }

  protected override dispatch({ topic, body, delay, resolve }: Publication): void {
    if (delay > DEFAULT_LIMITS.delay) this.warn(topic, 'its delay is over an hour', LONG_DELAY_FIX);
    this.record(topic, Buffer.from(body), delay);
    resolve();
  }

  /** Not through the log, which the kit keeps silent. */
  private warn(topic: string, problem: string, fix: string): void {
    const warning = `nsqd with its default limits would refuse a message for ${topic}: ${problem}. ${fix}`;
    if (!this.warned.has(warning)) process.emitWarning(warning, { code: 'QUEUEREADER_NSQD_LIMIT' });
    this.warned.add(warning);
  }
}

/** Makes the producers of an application, which all record into `published`. */
export function recordInto(published: Published[]): (options: ProducerOptions, cluster?: string) => Producer {
  return (options, cluster) => new RecordingProducer(options, published, cluster);
}

function jsonOf(body: Buffer): unknown {
  try {
    return parseJson(body.toString());
  } catch {
    return undefined;
  }
}

type Tags = Record<string, string>;

/** The part of a hot-shots client that telemetry uses. */
export class RecordingStatsd {
  readonly datadog = true;
  readonly prefix = '';
  readonly suffix = '';
  private readonly latest = new Map<string, SentMetric>();
  private readonly timings: SentMetric[] = [];

  all(): SentMetric[] {
    return [...this.latest.values(), ...this.timings];
  }

  increment(name: string, value: number, _rate: number, tags: Tags): void {
    const key = JSON.stringify(['counter', name, tags]);
    this.latest.set(key, { type: 'counter', name, value: value + (this.latest.get(key)?.value ?? 0), tags });
  }

  gauge(name: string, value: number, _rate: number, tags: Tags): void {
    this.latest.set(JSON.stringify(['gauge', name, tags]), { type: 'gauge', name, value, tags });
  }

  timing(name: string, value: number, _rate: number, tags: Tags): void {
    this.timings.push({ type: 'timer', name, value, tags });
  }

  /** For a timer that was sampled. */
  send(line: string, tags: Tags): void {
    const [name = '', value] = line.split(/[:|]/);
    this.timing(name, Number(value), 1, tags);
  }
}

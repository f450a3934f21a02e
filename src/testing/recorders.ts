// What the service would have sent to NSQ and to statsd.
import { encodeBody } from '../client/producer/bodies.js';
import { Producer, type ProducerOptions } from '../client/producer/producer.js';
import { Publication } from '../client/producer/publication.js';
import { parseJson } from '../formats/json.js';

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

/** It refuses what a real one would, and connects to nothing. */
export class RecordingProducer extends Producer {
  constructor(
    options: ProducerOptions,
    private readonly record: (published: Published) => void,
  ) {
    super(options);
  }

  protected override dispatch({ topic, body: sent, delay, resolve }: Publication): void {
    const body = Buffer.from(sent);
    this.record({ topic, body, json: jsonOf(body), ...(delay > 0 && { delay }) });
    resolve();
  }
}

/** Makes the producers of an application, which all record into `published`. */
export function recordInto(published: Published[]): (options: ProducerOptions, cluster?: string) => Producer {
  return (options, cluster) =>
    new RecordingProducer(options, (sent) =>
      published.push(cluster === undefined ? sent : { ...sent, cluster }),
    );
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

  send(line: string, tags: Tags): void {
    const [name = '', value] = line.split(/[:|]/);
    this.timings.push({ type: 'timer', name, value: Number(value), tags });
  }
}

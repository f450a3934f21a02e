import { HOLD_NAMES, OUTCOME_NAMES, type ReaderStatus } from '../../reader-status.js';
import { builtIn } from './names.js';
import type { Registry } from './registry.js';
import type { Counter, Gauge, Tags } from './series.js';

type Read = (reader: ReaderStatus) => number | boolean;

const define = (kind: 'counter' | 'gauge') => (name: string, help: string, read: Read, tags?: Tags) => ({
  kind,
  name,
  help,
  read,
  tags,
});
const [counter, gauge] = [define('counter'), define('gauge')];

const DEFINITIONS = [
  counter('received', 'Messages that nsqd delivered.', ({ counts }) => counts.received),
  ...OUTCOME_NAMES.map((outcome) =>
    counter('messages', 'Messages by outcome.', ({ counts }) => counts[outcome], { outcome }),
  ),
  counter('handed_back', 'Messages returned without a handler call.', ({ counts }) => counts.handedBack),
  counter('lost', 'Messages that nsqd took back before their answer.', ({ counts }) => counts.lost),
  counter('failed', 'Messages whose handler call threw or timed out.', ({ counts }) => counts.failed),
  counter('timed_out', 'Messages whose handler call timed out.', ({ counts }) => counts.timedOut),
  counter('invalid', 'Messages with an undecodable or invalid body.', ({ counts }) => counts.invalid),
  counter('duplicates', 'Messages skipped as duplicates.', ({ counts }) => counts.duplicates),
  counter('superseded', 'Messages skipped for a newer one of their key.', ({ counts }) => counts.superseded),
  counter('moved', 'Messages moved to a lane.', ({ counts }) => counts.moved),
  gauge('in_flight', 'Messages received and not answered yet.', ({ inFlight }) => inFlight),
  gauge('max_in_flight', 'The most messages that may be in flight.', ({ maxInFlight }) => maxInFlight),
  gauge('call_limit', 'The most calls that its limits allow.', (each) => each.callLimit ?? each.maxInFlight),
  gauge('running', 'Handler calls that have not settled.', ({ running }) => running),
  gauge('stuck', 'Handler calls that are past their timeout.', ({ stuck }) => stuck),
  gauge('connections', 'nsqd nodes subscribed to.', ({ connections }) => connections.length),
  gauge('reachable', '1 if it has an nsqd, or no node has its topic.', ({ reachable }) => reachable),
  gauge('disabled', '1 if a toggle disables the reader.', ({ toggle }) => toggle.disabledBy.length > 0),
  ...HOLD_NAMES.map((by) =>
    gauge('held', '1 if this holds intake back.', ({ holds }) => holds.some((hold) => hold.by === by), {
      by,
    }),
  ),
  gauge('problems', 'Problems that need a person.', ({ problems }) => problems.length),
  gauge('toggle_age_seconds', 'Time since the toggle was read, or since the start.', ({ toggle }) =>
    toggle.readAt === undefined
      ? Math.round(process.uptime())
      : Math.max(0, Date.now() - toggle.readAt) / 1000,
  ),
];

/** Copies what readers say about themselves into series, so a message pays nothing for being counted. */
export class ReaderMetrics {
  private readonly series = new Map<string, (Counter | Gauge)[]>();

  constructor(
    private readonly registry: Registry,
    private readonly service: string,
  ) {}

  update(readers: ReaderStatus[]): void {
    for (const reader of readers) {
      const series = this.series.get(reader.id) ?? this.create(reader);
      for (const [index, { read }] of DEFINITIONS.entries()) series[index]!.value = Number(read(reader));
    }
  }

  private create({ id, topic, channel }: ReaderStatus): (Counter | Gauge)[] {
    const scope = { service: this.service, topic, channel };
    const series = DEFINITIONS.map(({ kind, name, help, tags }) =>
      this.registry.builtIn(kind, builtIn(kind, name, help, scope, tags)),
    );
    this.series.set(id, series);
    return series;
  }
}

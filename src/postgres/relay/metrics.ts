import type { Telemetry } from '../../telemetry/telemetry.js';

export type RelayMetrics = Record<'due' | 'oldest' | 'refused' | 'up' | 'published', { value: number }>;

export function relayMetrics(telemetry: Telemetry): RelayMetrics {
  return {
    due: telemetry.series('gauge', 'outbox_due', 'Rows of the outbox that are due and not in NSQ yet.'),
    oldest: telemetry.series('gauge', 'outbox_oldest_seconds', 'How long the oldest due row has waited.'),
    refused: telemetry.series('gauge', 'outbox_refused', 'Rows of the outbox that nsqd refused.'),
    up: telemetry.series('gauge', 'outbox_up', 'Whether the relay can use PostgreSQL.'),
    published: telemetry.series('counter', 'outbox_published', 'Rows that this instance has moved to NSQ.'),
  };
}

import pino from 'pino';

/** What a healthy, idle reader says about itself. */
export function readerStatus(id = 'clicks/count', changes = {}) {
  const [topic, channel] = id.split('/');
  const outcomes = {
    finished: 0,
    skipped: 0,
    requeued: 0,
    dropped: 0,
    deadLettered: 0,
    duplicates: 0,
    superseded: 0,
    moved: 0,
  };
  return {
    id,
    topic,
    channel,
    handler: 'CountClicks',
    state: 'running',
    holds: [],
    toggle: { keys: [], disabledBy: [], whenDisabled: 'pause' },
    maxInFlight: 10,
    inFlight: 0,
    running: 0,
    stuck: 0,
    connections: ['127.0.0.1:4150'],
    reachable: true,
    counts: { received: 0, handedBack: 0, lost: 0, failed: 0, timedOut: 0, invalid: 0, ...outcomes },
    problems: [],
    ...changes,
  };
}

/** A pino logger, and the lines that it has written. */
export function recordingLog(level = 'info') {
  const lines = [];
  const log = pino({ level }, { write: (line) => lines.push(JSON.parse(line)) });
  return { log, lines, text: () => lines.map(({ msg }) => msg).join('\n') };
}

// Usage: npm run soak -- [--seconds N] [--seed N] [--finish-first]
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Consumer } from 'queuereader/client';
import { decodeDeadLetter } from '../../dist/formats/dead-letter.js';
import { tempFolder, usageOf } from '../../scripts/processes.js';
import { startCluster } from './cluster.js';
import { faultsOf } from './faults.js';
import { CHANNELS, Ledger, now } from './ledger.js';
import { describeEnd, hasEnded, processOf } from './workers.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    seed: { type: 'string', default: '1' },
    'finish-first': { type: 'boolean', default: false },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0) || !Number.isInteger(seed)) {
  console.error('Usage: npm run soak -- [--seconds N] [--seed N] [--finish-first]');
  process.exit(2);
}

// The seed fixes the order, targets and lengths of the faults. It can't fix how processes interleave.
let state = seed;
const random = () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;

const complaints = [];
const complain = (text) => complaints.push(text);
const ledger = new Ledger(tempFolder());
const cluster = await startCluster(ledger, { finishFirst: values['finish-first'] });
const { nsqd: nsqds, reader: readers, producer: producers } = cluster.members;
const faults = faultsOf(cluster, ledger, complain);
const injected = new Map();
let deck = [];

/** Deals the kinds of fault as a shuffled deck, so that a short run has each. They overlap. */
async function inject(ms) {
  const active = new Map();
  for (const end = now() + ms; now() < end; await sleep(200 + random() * 1800)) {
    if (deck.length === 0)
      deck = Object.keys(faults)
        .map((kind) => [random(), kind])
        .sort(([a], [b]) => a - b);
    const choices = faults[deck.pop()[1]];
    const { kind, target, run } = choices[Math.floor(random() * choices.length)];
    const length = 300 + random() * 5000;
    injected.set(kind, (injected.get(kind) ?? 0) + 1);
    active.set(
      target,
      Promise.resolve(active.get(target)).then(() => run(length)),
    );
  }
  await Promise.all(active.values());
}

/** It waits for longer while `progress` rises, as when a busy machine works off a backlog. */
async function until(what, condition, progress = () => 0) {
  for (let [end, best] = [now() + 120_000, progress()]; now() < end; await sleep(250)) {
    if (await condition()) return;
    if (progress() > best) [end, best] = [now() + 120_000, progress()];
  }
  complain(`After two minutes without faults or progress, this was still not so: ${what}`);
}

const statuses = async () =>
  (await Promise.all(readers.map((reader) => reader.ask()))).flatMap((answer) => answer.readers);

/** Waits until every reader is consuming again, and measures the two processes that are never killed. */
async function recover() {
  await until('every reader runs, on every node', async () =>
    (await statuses()).every(
      ({ state, holds, connections }) =>
        (state === 'running' || (state === 'held' && holds.every(({ by }) => by === 'concurrency'))) &&
        connections.length === nsqds.length,
    ),
  );
  const finished = async () => (await statuses()).map(({ counts }) => counts.finished);
  const before = await finished();
  const idle = new Set(before.keys());
  await until('every reader finishes messages', async () => {
    // A message may kill an instance meanwhile, and the next one counts from 0.
    for (const [at, count] of (await finished()).entries())
      if (count > 0 && count !== before[at]) idle.delete(at);
    return idle.size === 0;
  });
  const [reader, nsqd] = [usageOf(readers[0].child), usageOf(nsqds[0].child)];
  // A backlog keeps its segments open. One that is open twice, or after it was deleted, is a leak.
  const segments = new Set(nsqd.handles.filter((path) => /\/topics\/.*\.(log|kept)$/.test(path)));
  console.log(`Segments open in an nsqd: ${segments.size}.`);
  return {
    "a reader's heap, MB": (await readers[0].ask()).memoryMb,
    "a reader's handles": reader.handles.length,
    "an nsqd's resident memory, MB": nsqd.rssMb,
    "an nsqd's other handles": nsqd.handles.length - segments.size,
  };
}

async function isEmpty(isWanted) {
  const topics = (await Promise.all(nsqds.map((nsqd) => nsqd.stats())))
    .flat()
    .filter(({ topic_name }) => isWanted(topic_name));
  const left = (queue) => queue.depth + (queue.in_flight_count ?? 0) + (queue.deferred_count ?? 0);
  return topics.every((topic) => [topic, ...topic.channels].every((queue) => left(queue) === 0));
}

console.log(
  `Soaking ${process.env.NSQD_BIN ? 'Go NSQ' : 'the bundled daemons'} for ${seconds} s, with seed ${seed}.`,
);
await inject(seconds * 250);
const early = await recover();
await inject(seconds * 750);
const late = await recover();

for (const [type, all] of Object.entries(cluster.members)) {
  for (const [at, child] of (await Promise.all(all.map(processOf))).entries())
    if (hasEnded(child)) complain(`${type} ${at} ${describeEnd(child)}`);
}
await Promise.all(producers.map(({ child }) => child.stop('SIGTERM')));
await until(
  'the topic and its lanes are drained',
  () => isEmpty((name) => name === 'jobs' || name.includes('.lane')),
  () => CHANNELS.reduce((sum, channel) => sum + ledger.handled[channel].size, 0),
);
const lanes = (await Promise.all(nsqds.map((nsqd) => nsqd.stats())))
  .flat()
  .filter(({ topic_name }) => topic_name.includes('.lane'));
console.log(
  `Moves to a lane: ${lanes.reduce((sum, lane) => sum + lane.message_count, 0)}, since each node's last start.`,
);
for (const channel of CHANNELS) {
  const onMessage = (message) => {
    ledger.recordDead(channel, decodeDeadLetter(message.body));
    message.finish();
  };
  const nsqd = nsqds.map(({ tcp }) => tcp);
  await new Consumer({
    nsqd,
    topic: `jobs.${channel}.dead`,
    channel: 'dead',
    maxInFlight: 300,
    onMessage,
  }).start();
}
await until('the dead letters are read', () => isEmpty((name) => name.endsWith('.dead')));

const { acknowledged, handled, deadLetters, duplicates, waits, lost, goodDead, ranWhileStill, limits } =
  ledger.balance();
const total = [...injected.values()].reduce((sum, count) => sum + count, 0);
console.log(
  `Faults injected: ${total} (${[...injected]
    .sort()
    .map(([kind, count]) => `${kind} ${count}`)
    .join(', ')})`,
);
console.log(`Messages acknowledged: ${acknowledged}, each for ${CHANNELS.length} channels`);
console.log(`Handled: ${handled}. Dead letters: ${deadLetters}. Duplicates: ${duplicates}.`);
console.log(`Readers killed by a message: ${readers.reduce((sum, { deaths }) => sum + deaths, 0)}.`);
console.log(`Good messages waited, in ms: median ${waits[0]}, p99 ${waits[1]}, at most ${waits[2]}.`);
console.log(
  `Confirmed disabled: ${ledger.stillSpans.length} times. Calls meanwhile: ${ranWhileStill.length}.`,
);
console.log(
  `Batches that took the last slot: ${limits.atLimit}. Throttles judged: ${limits.throttles}. Ramps: ${limits.ramps}. Limits passed: ${limits.broken.length}.`,
);
for (const [name, before] of Object.entries(early)) {
  console.log(
    `From a quarter of the way to the end, ${name}: ${Math.round(before)} to ${Math.round(late[name])}`,
  );
  if (late[name] > before * 1.25 + (name.includes('resident') ? 25 : 8)) complain(`This grew: ${name}`);
}
console.log(`Losses: ${lost.length}${lost.length > 0 ? ` (${lost.slice(0, 10).join(', ')})` : ''}`);

if (acknowledged === 0) complain('Nothing was acknowledged, so nothing was tested');
if (goodDead.length > 0)
  complain(`${goodDead.length} good messages are dead letters: ${goodDead.slice(0, 10).join(', ')}`);
if (ranWhileStill.length > 0) complain(`Calls ran while disabled: ${ranWhileStill.slice(0, 10).join(', ')}`);
if (limits.broken.length > 0) complain(`Limits were passed: ${limits.broken.slice(0, 10).join('; ')}`);
for (const complaint of complaints) console.log(`FAILED: ${complaint}`);
process.exit(lost.length + complaints.length > 0 ? 1 : 0);

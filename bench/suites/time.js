// A backlog of updates under @Debounce, and what long waits cost meanwhile.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../../scripts/processes.js';
import { runScenarios, startPeerNsqd, using, worker } from '../harness.js';
import { table, target } from '../report.js';

const CHUNK = 10_000;
const TEXT = 'x'.repeat(160);

/** Starts a reader on a backlog, and gives `use` a way to ask it for its figures. */
const onBacklog = (kind, count, bodyOf, use) =>
  using(startPeerNsqd(), async (nsqd) => {
    await nsqd.create('products', 'index');
    for (let from = 0; from < count; from += CHUNK) {
      const lines = Array.from({ length: Math.min(CHUNK, count - from) }, (_, at) =>
        JSON.stringify(bodyOf(from + at)),
      );
      await nsqd.post('/mpub?topic=products', lines.join('\n'));
    }
    // Go nsqd may take 5 s to look for the deferred messages of a new channel.
    await sleep(5000);
    const redis = await startRedis();
    const reader = await worker('time-reader', nsqd, { kind, redis: redis.url });
    try {
      await reader.next();
      return await use((wanted = 'counts') => (reader.send(wanted), reader.next()));
    } finally {
      await Promise.all([reader.stop('SIGKILL'), redis.stop('SIGKILL')]);
    }
  });

async function debounce(scale) {
  const [count, keys] = [1_000_000 * scale, 10_000 * scale];
  // Versions rise, as they do in life. That is the worst order, since each message is the newest when it arrives.
  const update = (n) => ({ id: `product-${(n * 7919) % keys}`, version: Math.floor(n / keys), text: TEXT });
  const drain = (kind) =>
    onBacklog(kind, count, update, async (ask) => {
      const from = performance.now();
      const done = ({ counts }) => counts.finished + counts.skipped >= count;
      while (!done(await ask())) await sleep(100);
      const rate = (1000 * count) / (performance.now() - from);
      const { calls } = await ask('calls');
      const most = calls.reduce((highest, each) => Math.max(highest, each.count), 0);
      return { rate, most, stale: keys - calls.filter(({ version }) => version === count / keys - 1).length };
    });
  const results = { '@Debounce': await drain('debounce'), '@Dedupe': { rate: (await drain('dedupe')).rate } };
  table('100 updates for each key', { rate: 'Messages a second', most: 'Most calls for a key' }, results);
  const { rate, most, stale } = results['@Debounce'];
  target('calls for one key', most, { atMost: 20 });
  target('keys whose last call was not their newest', stale, { atMost: 0 });
  target("share of @Dedupe's rate", rate / results['@Dedupe'].rate, { atLeast: 0.5 });
}

function waiting(scale) {
  const count = 100_000 * scale;
  return onBacklog(
    'postpone',
    count,
    (n) => ({ id: n, text: TEXT }),
    async (ask) => {
      const from = await ask();
      while ((await ask()).counts.requeued < count) await sleep(100);
      const before = await ask();
      await sleep(20_000);
      const idleMs = (await ask()).cpuMs - before.cpuMs;
      // nsqd brings each back once an hour, which costs about what sending it away did.
      const hourlyMs = before.cpuMs - from.cpuMs;
      target('a core, while they wait a day, %', (100 * idleMs) / 20_000 + (100 * hourlyMs) / 3_600_000, {
        atMost: 2,
      });
    },
  );
}

export const run = (_, { scale }) => runScenarios({ debounce, waiting }, scale);

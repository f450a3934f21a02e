// Publishes numbered messages, a few of them bad, and writes down each number that nsqd acknowledges.
// For a good one with no delay, it also writes down when it was published.
import { openSync, writeSync } from 'node:fs';
import { Producer } from 'queuereader/client';
import { kills, kindOf, now } from './ledger.js';

const { nodes, first, acksFile, perSecond } = JSON.parse(process.argv[2]);
const acks = openSync(acksFile, 'a');
const settings = { heartbeatInterval: '1s', connectTimeout: '1s', publishTimeout: '2s' };
// Each prefers another node, and fails over to the rest.
const producers = nodes.map(
  (_, at) => new Producer({ nsqd: [...nodes.slice(at), ...nodes.slice(0, at)], ...settings }),
);

function bodyOf(n) {
  if (kills(n)) return { n, habit: 'kills' };
  if (n % 1999 === 100) return { n, habit: 'blocks' };
  if (n % 1999 === 200) return { n, habit: 'slow' };
  const kind = kindOf(n);
  if (kind === 0) return `{"n":${n}, cut off`;
  if (kind === 1) return { n, poison: 'not a boolean' };
  if (kind === 2) return Buffer.from(`{"n":${n},"city":"Zürich"}`, 'latin1');
  if (kind === 3) return { n, poison: true };
  if (kind === 4) return `\ufeff{"n":${n}}\r\n`;
  return { n, filler: 'x'.repeat(kind === 5 ? 50_000 : kind) };
}

let next = first;
const timer = setInterval(() => {
  for (let sent = 0; sent < perSecond / 50; sent++) {
    const n = next++;
    const options = n % 50 === 0 ? { delay: '1s' } : undefined;
    const body = bodyOf(n);
    const line = body.filler && !options ? `${n} ${now()}\n` : `${n}\n`;
    producers[n % producers.length].publish('jobs', body, options).then(
      () => writeSync(acks, line),
      (error) => {
        if (!error.code?.startsWith('PUBLISH_')) throw error;
      },
    );
  }
}, 20);

process.on('SIGTERM', async () => {
  clearInterval(timer);
  await Promise.all(producers.map((producer) => producer.close()));
  process.disconnect();
});
process.send('ready');

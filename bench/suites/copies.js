// What a second copy costs while all is well: from the first publish until both nodes are empty.
import { setTimeout as sleep } from 'node:timers/promises';
import { GO, measure, race, startPeerNsqd, using, worker } from '../harness.js';
import { table, target } from '../report.js';

/** Go nsqd takes up to this long to start returning a new channel's postponed messages, as twins are. */
const FIRST_SCAN_MS = 5000;

async function finishedOn(nodes) {
  const channels = await Promise.all(nodes.map(async (node) => (await node.stats())[0].channels[0]));
  return channels.flatMap(({ clients }) => clients).reduce((sum, client) => sum + client.finish_count, 0);
}

export async function run(rounds, { scale }) {
  const count = Math.ceil(100_000 * scale);
  // The runs share a Redis, so each has ids of its own.
  let runs = 0;
  let wrongCalls = 0;
  const withCopies = (copies) => () =>
    using(Promise.all([startPeerNsqd(), startPeerNsqd()]), async (nodes) => {
      for (const node of nodes) await node.create('orders', 'bill');
      const scanned = sleep(GO && copies > 1 ? FIRST_SCAN_MS : 0);
      const reader = await worker('copies-service', nodes, { copies });
      await Promise.all([reader.next(), scanned]);
      const publisher = await worker('copies-service', nodes, {
        copies,
        publishes: count,
        firstId: count * runs++,
      });
      await publisher.next();
      const start = performance.now();
      while ((await finishedOn(nodes)) < count * copies) await sleep(25);
      const rate = (count * 1000) / (performance.now() - start);
      reader.send('count');
      const { calls } = await measure(reader);
      await publisher.stop();
      wrongCalls += Math.abs(calls - count);
      return { rate, calls: calls / count };
    });

  const results = await race(rounds, { 'One copy and @Dedupe': withCopies(1), 'Two copies': withCopies(2) });
  table('Publishing and reading', { rate: 'Messages a second', calls: 'Calls for each message' }, results);
  const [one, two] = Object.values(results);
  target('calls too many or too few', wrongCalls, { atMost: 0 });
  target('share of the rate with two copies', two.rate / one.rate, { atLeast: 0.4 });
}

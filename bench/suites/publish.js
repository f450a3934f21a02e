import { measure, race, startPeerNsqd, using, worker } from '../harness.js';
import { COST, table, target } from '../report.js';

const publish = (client, count) => () =>
  using(startPeerNsqd(), async (nsqd) =>
    measure(await worker('publisher', nsqd, { client, warmUp: 50_000, count })),
  );

export async function run(rounds) {
  const results = await race(rounds, {
    queuereader: publish('queuereader', 800_000),
    nsqjs: publish('nsqjs', 150_000),
  });
  table('Publishing, 1,000 at a time', COST, results);
  target("times nsqjs's rate", results.queuereader.rate / results.nsqjs.rate, { atLeast: 3 });
}

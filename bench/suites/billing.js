// The kill trial: orders go through an outbox, two copies and an inbox, while every part is killed in turn.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startDaemon, startPostgres, startRedis } from '../../scripts/processes.js';
import { GO, worker } from '../harness.js';
import { table, target } from '../report.js';

const TOPICS = { 'order.placed': 'bill', 'order.billed': 'audit' };
/** The share of the kills after which the second nsqd stays dead. */
const FOR_GOOD_AT = 0.8;
/** With no new row for this long, what is missing counts as lost. A dead instance's dedupe lease lasts 30 s. */
const PATIENCE_MS = 120_000;
/** The API is quicker than the reader. Unless it is held to this lead, most orders are billed after the last kill. */
const MAX_UNBILLED = 2000;

export async function run(_rounds, { scale }) {
  const orders = Math.ceil(100_000 * scale);
  const kills = Math.max(Math.round(100 * scale), 10);
  const [postgres, redis, ...nodes] = await Promise.all([
    startPostgres(),
    startRedis(),
    startDaemon('nsqd', GO),
    startDaemon('nsqd', GO),
  ]);
  for (const node of nodes)
    for (const [topic, channel] of Object.entries(TOPICS)) await node.create(topic, channel);
  const db = new pg.Pool({ connectionString: postgres.url, max: 1 }).on('error', () => {});
  await db.query(
    'CREATE TABLE orders (id int PRIMARY KEY); CREATE TABLE bills (id int); CREATE TABLE audits (id int)',
  );
  const countOf = async (rows) => Number((await db.query(`SELECT count(*) FROM ${rows}`)).rows[0].count);

  let allowed = 0;
  const services = {};
  async function startService(role) {
    services[role] = await worker('billing-service', nodes, {
      role,
      allowed,
      database: postgres.url,
      redis: redis.url,
    });
    await services[role].next();
  }
  const restart = (role) => async () => (await services[role].stop('SIGKILL'), startService(role));
  const victims = {
    'The API': restart('api'),
    'The reader': restart('reader'),
    PostgreSQL: async () => (await postgres.kill(), postgres.start()),
    Redis: async () => (await redis.stop('SIGKILL'), redis.start()),
    'One nsqd': async (forGood) => (await nodes[1].stop('SIGKILL'), forGood || nodes[1].start()),
  };

  /** Whether `count` reached the goal before it stood still for too long. */
  async function reaches(count, goal, pollMs) {
    for (let best = -Infinity, since; ; await sleep(pollMs)) {
      const now = await count();
      if (now >= goal) return true;
      if (now > best) [best, since] = [now, performance.now()];
      if (performance.now() - since > PATIENCE_MS) return false;
    }
  }

  await Promise.all(['api', 'reader'].map(startService));
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;
  const killed = {};
  let names = Object.keys(victims);
  for (let kill = 0, billed = 0; kill < kills; kill++) {
    // Each kill falls while the reader is at work, and at a random point of its share of the orders.
    const from = allowed;
    const enoughBills = Math.max(Math.min(billed + 1, from), from - MAX_UNBILLED);
    if (!(await reaches(() => countOf('bills'), enoughBills, 100))) break;
    services.api.send((allowed = Math.round((orders * (kill + 1)) / kills)));
    if (!(await reaches(() => countOf('orders'), from + (allowed - from) * Math.random() * 0.8, 50))) break;
    const forGood = kill === Math.floor(kills * FOR_GOOD_AT);
    const name = forGood ? 'One nsqd' : names[kill % names.length];
    await victims[name](forGood);
    if (forGood) names = names.filter((other) => other !== name);
    killed[name] = { kills: (killed[name]?.kills ?? 0) + 1 };
    billed = await countOf('bills');
    if (kill % 10 === 9) console.log(`${kill + 1} kills and ${billed} bills in ${Math.round(seconds())} s`);
  }

  // A double could still be on its way, so the trial ends only when nothing is left anywhere.
  const left = async () => {
    const rows = orders - (await countOf('orders')) + (await countOf('queuereader.outbox'));
    const queues = (await nodes[0].stats()).flatMap((topic) => [topic, ...topic.channels]);
    return queues.reduce(
      (sum, queue) => sum + queue.depth + (queue.in_flight_count ?? 0) + (queue.deferred_count ?? 0),
      rows,
    );
  };
  await reaches(async () => (await countOf('bills')) + (await countOf('audits')), 2 * orders, 500);
  await reaches(async () => -(await left()), 0, 500);
  const took = seconds();

  const tally = async (rows) => {
    const distinct = await countOf(`(SELECT DISTINCT id FROM ${rows}) AS ids`);
    return { never: orders - distinct, twice: (await countOf(rows)) - distinct };
  };
  const results = { 'Orders billed': await tally('bills'), 'Onward events handled': await tally('audits') };
  const stillQueued = await left();
  await Promise.all([db.end(), ...Object.values(services).map((service) => service.stop())]);
  await Promise.all([postgres.stop(), redis.stop(), ...nodes.map((node) => node.close())]);

  table('Killed', { kills: 'Times' }, killed);
  table(
    `${orders.toLocaleString('en-US')} orders, in ${Math.round(took)} s`,
    { never: 'Never', twice: 'Twice' },
    results,
  );
  for (const [name, { never, twice }] of Object.entries(results))
    target(`${name.toLowerCase()} never or twice`, never + twice, { atMost: 0 });
  target('messages still queued or dead-lettered', stillQueued, { atMost: 0 });
}

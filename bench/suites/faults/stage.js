// What a scenario plays on: nsqd at its defaults, a Redis, and instances whose calls are served by this process.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startDaemon, startRedis, startWorker } from '../../../scripts/processes.js';
import { openProxy } from '../../../scripts/proxy.js';
import { GO } from '../../harness.js';

const WORKER = join(import.meta.dirname, '../../workers/scripted-reader.js');

export const now = () => performance.now();
export const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** Gives the seconds that it took for the condition to hold, or Infinity if it didn't within `mostSeconds`. */
export async function until(condition, mostSeconds) {
  const from = now();
  while (!(await condition())) {
    if (now() - from > mostSeconds * 1000) return Infinity;
    await sleep(50);
  }
  return (now() - from) / 1000;
}

class Stage {
  /** Each call: its topic, jobs and instance, when it began, and once it has been answered, how and when. */
  calls = [];
  instances = [];
  /** Gives what a call does: 'fail', 'slowDown', or nothing to finish. */
  serve = ({ jobs }) => sleep(jobs[0].ms ?? 0);
  #published = 0;

  constructor(nodes, redis, proxy, readers) {
    Object.assign(this, { nodes, redis, proxy, readers });
  }

  /** Resolves when the instance has started, or has died in the attempt. */
  async start(module = {}, worker = WORKER) {
    const nsq = { nsqd: this.nodes.map(({ tcp }) => tcp) };
    const redis = `redis://${this.proxy.address}`;
    const instance = startWorker(worker, { readers: this.readers, module: { nsq, redis, ...module } });
    const next = (field) =>
      new Promise((resolve) => {
        const hear = (message) =>
          field in message && (instance.off('message', hear), resolve(message[field]));
        instance.on('message', hear);
      });
    instance.status = () => (instance.send({}), next('status'));
    instance.on('message', (message) => 'call' in message && this.#answer(instance, message));
    this.instances.push(instance);
    await Promise.race([next('ready'), instance.ended]);
    return instance;
  }

  async publish(count, job = () => ({}), topic = 'jobs') {
    const lines = times(count, (at) => JSON.stringify({ n: this.#published++, ...job(at) }));
    await this.nodes[0].post(`/mpub?topic=${topic}`, lines.join('\n'));
  }

  /** How many different messages have had a call that finished. */
  done(isMeant = () => true) {
    const finished = this.calls.filter(({ doneAt, act }) => doneAt && !act);
    return new Set(finished.flatMap(({ jobs }) => jobs.filter(isMeant).map(({ n }) => n))).size;
  }

  async channel(topic = 'jobs') {
    return (await this.nodes[0].get(`/stats?format=json&topic=${topic}&channel=work`)).topics[0].channels[0];
  }

  async dead() {
    const topics = (await Promise.all(this.nodes.map((node) => node.stats()))).flat();
    return topics.reduce(
      (sum, each) => sum + (each.topic_name.endsWith('.dead') ? each.message_count : 0),
      0,
    );
  }

  async #answer(instance, { call: id, topic, payload }) {
    const call = { topic, jobs: [payload].flat(), instance, at: now() };
    this.calls.push(call);
    const act = await this.serve(call);
    if (!instance.connected || instance.killed) return;
    Object.assign(call, { act, doneAt: now() });
    instance.send({ call: id, act }, () => {});
  }
}

/** `readers` are as bench/workers/scripted-reader.js takes them. `redisMs` is added to each round trip. */
export async function play({ readers, instances = 1, nodes = 1, flags = [], redisMs = 0 }, scenario) {
  const nsqds = await Promise.all(times(nodes, () => startDaemon('nsqd', GO, flags)));
  const redis = await startRedis(['--appendonly', 'yes']);
  const proxy = await openProxy(redis.tcp, { replyDelayMs: redisMs });
  const stage = new Stage(nsqds, redis, proxy, readers);
  try {
    for (const nsqd of nsqds) for (const { topic = 'jobs' } of readers) await nsqd.create(topic, 'work');
    await Promise.all(times(instances, () => stage.start()));
    return await scenario(stage);
  } finally {
    await Promise.all(stage.instances.map((instance) => instance.stop()));
    proxy.close();
    await Promise.all([redis.stop('SIGKILL'), ...nsqds.map((nsqd) => nsqd.close())]);
  }
}

// Instances of one service, with the real Redis state, between a model of nsqd and a simulated upstream.
import { onTestFinished } from 'vitest';
import { BEAT_MS } from '../../../src/control/redis/heartbeat.js';
import { RedisControl } from '../../../src/control/redis-control.js';
import { slowDown } from '../../../src/index.js';
import { timekeeping } from '../../../src/reader/assemble.js';
import { systemClock } from '../../../src/reader/core/clock.js';
import { spawnRedis } from '../../support/redis.js';
import { readerOf, UNWATCHED } from '../model.js';
import { MSG_TIMEOUT } from '../model-channel.js';
import { Channel, hasEnded, latestOf } from './nsqd.js';
import { SimulatedRedis } from './redis.js';
import { seeded, Time } from './time.js';

const RESTART_MS = 1000;
const CLOCK = { ...systemClock, timeSlice: () => ({ take: () => true, ended() {}, blockingMs: 0 }) };

export const toggleOf = (topic) => `toggle:${topic}/work`;

/**
 * A job says what its calls do: each takes `ms`; the first `slowDowns` ask for a rest, and the `failures` after those
 * throw; with `kills`, the process dies at the end of each; with `heeds`, one whose signal was aborted throws.
 * Its `key` is for the policies.
 */
export class Fleet {
  time = new Time();
  /** By topic. */
  channels = {};
  instances = [];
  messages = [];
  /** Every call: its topic, messages and instance, when nsqd sent the first of those, when it began and when it ended. */
  calls = [];
  running = new Set();
  /** Hears of each call as it begins. */
  onCall = undefined;

  /** `readers` has each topic's `decorators` and its options for `@Handler`. The real time is back when the test ends. */
  static async start(readers, { instances = 3, seed = 1 } = {}) {
    const { client } = await spawnRedis();
    await client.ping();
    const fleet = new Fleet(readers, client);
    onTestFinished(fleet.time.install(seeded(seed)));
    for (let at = 0; at < instances; at++) fleet.startInstance(at);
    // By then each has heard how many there are.
    await fleet.advance(2500);
    return fleet;
  }

  constructor(
    private readonly readers,
    client,
  ) {
    this.redis = new SimulatedRedis(this.time, client);
    for (const topic of Object.keys(readers)) this.channels[topic] = new Channel(this.time.world);
  }

  get now() {
    return this.time.now;
  }

  get unfinished() {
    return this.messages.filter((message) => !hasEnded(message));
  }

  get deadLetters() {
    return this.messages.filter(({ deadLettered }) => deadLettered);
  }

  async advance(ms) {
    await this.time.advance(ms);
    if (this.redis.scriptError) throw this.redis.scriptError;
  }

  /** Gives how long it took for the condition to hold, or Infinity if it didn't within `most`. */
  async until(condition, most, step = 100) {
    const began = this.now;
    while (!condition()) {
      if (this.now - began >= most) return Infinity;
      await this.advance(step);
    }
    return this.now - began;
  }

  /** The same, for every message to be finished. */
  drained(most) {
    return this.until(() => this.unfinished.length === 0, most);
  }

  publish(count, job = () => ({}), topic = 'jobs') {
    const messages = Array.from({ length: count }, (_, at) => this.channels[topic].publish(job(at)));
    for (const message of messages) this.messages.push(Object.assign(message, { topic }));
    return messages;
  }

  status(at = 0, topic = 'jobs') {
    return this.instances[at].readers[topic].status();
  }

  // Each fault undoes itself after `ms`.

  /** A supervisor starts it again. */
  kill(at, ms = RESTART_MS) {
    const instance = this.instances[at];
    if (instance.process.dead) return;
    instance.process.dead = true;
    for (const call of this.running) if (call.instance === instance) this.end(call);
    for (const [channel, connection] of instance.connections) {
      channel.disconnect(connection);
      channel.connections.delete(connection);
    }
    this.time.world.after(ms, () => this.startInstance(at));
  }

  /** As in a deploy. */
  restart(at, ms = RESTART_MS) {
    const { process, readers, control } = this.instances[at];
    process.after(0, async () => {
      await Promise.all(Object.values(readers).map((reader) => reader.drain(2000)));
      await control?.close();
      this.kill(at, ms);
    });
  }

  freeze(at, ms) {
    const { process, connections } = this.instances[at];
    const { world } = this.time;
    const end = this.now + ms + MSG_TIMEOUT;
    const scan = () => {
      for (const [channel, connection] of connections) channel.timeOut(connection);
      if (this.now < end) world.after(100, scan);
    };
    process.freeze();
    scan();
    world.after(ms, () => process.thaw());
  }

  /** From Redis, and this instance alone. */
  cutOff(at, ms) {
    this.during(ms, this.instances[at], 'cutOff', true);
    this.redis.disconnect();
  }

  stopRedis(ms) {
    this.during(ms, this.redis, 'down', true);
    this.redis.disconnect();
  }

  /** As a failover does, which leaves it read-only. */
  demoteRedis(ms) {
    this.during(ms, this.redis, 'readOnly', true);
  }

  freezeRedis(ms) {
    this.redis.process.freeze();
    this.time.world.after(ms, () => this.redis.process.thaw());
  }

  during(ms, owner, name, value) {
    const before = owner[name];
    if (before === value) return;
    owner[name] = value;
    this.time.world.after(ms, () => (owner[name] = before));
  }

  private startInstance(at) {
    const process = this.time.process();
    const instance = (this.instances[at] = {
      at,
      process,
      cutOff: false,
      connections: new Map(),
      readers: {},
    });
    for (const [topic, { decorators, ...options }] of Object.entries(this.readers)) {
      const handle = (payload, ctx) => this.call(instance, topic, payload, ctx);
      instance.readers[topic] = readerOf(handle, decorators, { topic, ...options }, [toggleOf(topic)]);
    }
    const connect = ({ topic }, listener) =>
      this.channels[topic].linkFor(listener, process, instance.connections);
    // With all heartbeats in step, the real Redis is waited for far less often.
    process.after(BEAT_MS - (this.now % BEAT_MS), () => {
      const redis = this.redis.optionFor(instance);
      const control = new RedisControl({ service: 'shop', keyPrefix: '', redis, log: UNWATCHED.log });
      const surroundings = { ...timekeeping(CLOCK), ...UNWATCHED, control, connect };
      const readers = Object.values(instance.readers);
      instance.control = control;
      control.announce(() => readers.map((reader) => reader.status()));
      for (const reader of readers) void reader.start(surroundings);
    });
  }

  private async call(instance, topic, payload, { signal }) {
    const messages = [payload].flat().map(({ id }) => this.channels[topic].messages[id]);
    const sentAt = Math.min(...messages.map((each) => latestOf(each).sentAt));
    const call = { topic, messages, instance, signal, sentAt, at: this.now, endedAt: Infinity };
    const some = (isSo) => messages.some(({ job, runs }) => isSo(job, runs));
    for (const message of messages) message.runs += 1;
    const slowsDown = some(({ slowDowns }, runs) => runs <= slowDowns);
    const fails = some(({ slowDowns = 0, failures }, runs) => runs <= slowDowns + failures);
    this.calls.push(call);
    this.running.add(call);
    this.onCall?.(call);
    await instance.process.sleep(Math.max(...messages.map(({ job }) => job.ms ?? 0)));
    if (some(({ kills }) => kills)) return new Promise(() => this.kill(instance.at));
    this.end(call);
    if (some(({ heeds }) => heeds)) signal.throwIfAborted();
    if (slowsDown) return slowDown({ for: '50ms', perKey: messages[0].job.perKey });
    if (fails) throw new Error('The upstream has failed');
    for (const message of messages) message.handled = true;
  }

  private end(call) {
    call.endedAt = this.now;
    this.running.delete(call);
  }
}

// A reader between a model of nsqd and the test's handler, on a virtual clock. It records each broken rule.
import pino from 'pino';
import { onTestFinished } from 'vitest';
import { MemoryControl } from '../../src/control/memory-control.js';
import { readProvider } from '../../src/nest/discovery/declarations.js';
import { defineReaders } from '../../src/nest/discovery/definitions.js';
import { timekeeping } from '../../src/reader/assemble.js';
import { Reader } from '../../src/reader/reader.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import { handlerOf } from './support.js';

const KEY = 'toggle';
const MSG_TIMEOUT = 3000;

export class Model {
  clock = new VirtualClock(() => false);
  control = new MemoryControl({ keyPrefix: '', now: () => this.clock.now() });
  violations = [];
  /** Every message ever published. */
  messages = [];
  /** Every call: when it began, and its jobs. */
  calls = [];
  running = new Set();
  off = false;
  ceiling = 0;
  deliveries = 0;
  deferred = 0;
  mostDeferred = 0;
  /** Until then, deferred messages stay deferred though they are due. */
  firstScanAt = 0;
  /** How long Redis takes to answer. */
  redisMs = 0;
  /** How many pieces of work fit in a time slice. */
  sliceSize = Infinity;
  /** Hears of each call as it begins. */
  onCall = undefined;
  flights = new Set();
  origin = this.connect();
  private queued = [];

  /** `handle` gets the payload, the context and the model. */
  constructor(handle, decorators = [], options = {}) {
    const Class = handlerOf((payload, ctx) => this.call(handle, payload, ctx), decorators, options);
    const invoker = () => Class.prototype.handle;
    const { declarations } = readProvider({ prototype: Class.prototype, instance: undefined, invoker });
    this.reader = new Reader(defineReaders(declarations, {})[0], [KEY]);
    this.maxInFlight = this.reader.definition.maxInFlight;
    this.delayRedis();
    this.sliceTime();
  }

  /** A started model, which must have broken no rule by the end of the test. */
  static async start(...args) {
    const model = new Model(...args);
    onTestFinished(() => {
      if (model.violations.length > 0) throw new Error(model.violations.slice(0, 5).join('\n'));
    });
    await model.start();
    return model;
  }

  get counts() {
    return this.reader.status().counts;
  }

  start() {
    const timer = () => ({ record() {} });
    const connect = (_, listener) => {
      this.listener = listener;
      return {
        connections: [],
        reachable: true,
        start: async () => {},
        close: async () => this.setCeiling(0),
        flush() {},
        setCeiling: (ceiling) => this.setCeiling(ceiling),
        deadLetter: async ({ id }) => void (this.messages[Number(id)].deadLettered = true),
      };
    };
    const { clock, control } = this;
    const telemetry = { handlerTimer: timer, lagTimer: timer };
    const log = pino({ level: 'silent' });
    return this.reader.start({ ...timekeeping(clock), control, telemetry, connect, log });
  }

  publish(job, { replayed = false } = {}) {
    const id = this.messages.length;
    const body = Buffer.from(job.act === 'garbage' ? '{' : JSON.stringify({ ...job, id }));
    const message = {
      id,
      body,
      job,
      replayed,
      publishedAt: this.clock.now(),
      attempts: 0,
      state: 'queued',
      runs: 0,
    };
    this.messages.push(message);
    this.queued.push(message);
    this.pumpSoon();
  }

  publishMany(count, job = () => ({}), options) {
    for (let at = 0; at < count; at++) this.publish(job(at), options);
  }

  sleep(ms) {
    return new Promise((resolve) => this.clock.after(ms, resolve));
  }

  /** Gives how long it took for the condition to hold, or Infinity if it didn't within `most`. */
  async until(condition, most, step = 50) {
    const began = this.clock.now();
    while (!condition()) {
      if (this.clock.now() - began >= most) return Infinity;
      await this.clock.advance(step);
    }
    return this.clock.now() - began;
  }

  setToggle(off) {
    this.off = off;
    this.control.setToggle(KEY, off ? 'stopped' : undefined);
  }

  reconnect() {
    this.origin.open = false;
    this.origin = this.connect();
    for (const { message } of this.flights) this.queue(message, MSG_TIMEOUT);
    this.flights.clear();
    this.listener.onDisconnect();
  }

  private connect() {
    return { address: 'model', msgTimeout: MSG_TIMEOUT, maxMsgTimeout: 900_000, open: true };
  }

  /** Redis acts at once, and its answer takes its time. */
  private delayRedis() {
    const { control } = this;
    const slowly = (owner, name) => {
      const ask = owner[name].bind(owner);
      owner[name] = (...args) => {
        const reply = ask(...args);
        return this.redisMs > 0 ? this.sleep(this.redisMs).then(() => reply) : reply;
      };
    };
    slowly(control, 'take');
    slowly(control, 'claim');
    slowly(control.attempts, 'read');
    const open = control.slots.open.bind(control.slots);
    control.slots.open = (name) => {
      const table = open(name);
      slowly(table, 'exchange');
      return table;
    };
  }

  private sliceTime() {
    this.clock.timeSlice = (resume) => {
      let taken = 0;
      const take = () => {
        if (this.sliceSize === Infinity) return true;
        if (taken === 0) this.clock.after(0, () => ((taken = 0), resume()));
        return ++taken <= this.sliceSize;
      };
      return { take, ended() {}, blockingMs: 0 };
    };
  }

  private async call(handle, payload, ctx) {
    const call = { at: this.clock.now(), jobs: [payload].flat() };
    const overlaps = ({ jobs }) => jobs.some(({ id }) => call.jobs.some((job) => job.id === id));
    if (this.running.size >= this.maxInFlight)
      this.violations.push('more than maxInFlight calls ran at once');
    if (this.off) this.violations.push('a call began while the reader was disabled');
    if (call.jobs.some(({ id }) => this.messages[id].runs++ > 0) && [...this.running].some(overlaps))
      this.violations.push('a message was started beside its earlier call');
    this.calls.push(call);
    this.running.add(call);
    this.onCall?.(call);
    try {
      return await handle(payload, ctx, this);
    } finally {
      this.running.delete(call);
    }
  }

  private setCeiling(ceiling) {
    if (!(ceiling >= 0 && ceiling <= this.maxInFlight)) this.violations.push(`intake was set to ${ceiling}`);
    this.ceiling = ceiling;
    this.pumpSoon();
  }

  private queue(message, delay) {
    message.state = 'deferred';
    this.mostDeferred = Math.max(this.mostDeferred, ++this.deferred);
    this.clock.after(Math.max(delay, this.firstScanAt - this.clock.now()), () => {
      this.deferred -= 1;
      message.state = 'queued';
      this.queued.push(message);
      this.pumpSoon();
    });
  }

  /** What is sent arrives a little later, so some of it arrives after intake has stopped. */
  private pumpSoon() {
    this.pumping ??= this.clock.after(1, () => {
      this.pumping = undefined;
      const { origin } = this;
      const sent = this.queued.splice(0, this.ceiling - this.flights.size).map((each) => this.send(each));
      if (sent.length === 0) return;
      this.clock.after(1, () => {
        if (!origin.open) return;
        this.deliveries += sent.length;
        for (const incoming of sent) this.listener.onMessage(incoming, incoming.replayed);
      });
    });
  }

  private send(message) {
    const { origin, clock } = this;
    const flight = { message, touchedAt: clock.now() };
    this.flights.add(flight);
    message.state = 'flying';
    const act = (then) => (delay) => {
      if (!origin.open) return;
      if (!this.flights.has(flight)) return void this.violations.push(`${message.id} was answered twice`);
      if (clock.now() - flight.touchedAt > MSG_TIMEOUT) this.violations.push(`${message.id} was not touched`);
      flight.touchedAt = clock.now();
      then(delay);
      this.pumpSoon();
    };
    return {
      id: String(message.id).padStart(16, '0'),
      attempts: ++message.attempts,
      body: message.body,
      timestampMs: message.id,
      publishedAt: message.publishedAt,
      replayed: message.replayed,
      origin,
      touch: act(() => {}),
      finish: act(() => (this.flights.delete(flight), (message.state = 'finished'))),
      requeue: act((delay) => (this.flights.delete(flight), this.queue(message, delay))),
    };
  }
}

// One reader, without Redis, between a model of nsqd and the test's handler, on a virtual clock. It records each broken rule.
import pino from 'pino';
import { onTestFinished } from 'vitest';
import { MemoryControl } from '../../src/control/memory-control.js';
import { readProvider } from '../../src/nest/discovery/declarations.js';
import { defineReaders } from '../../src/nest/discovery/definitions.js';
import { timekeeping } from '../../src/reader/assemble.js';
import { Reader } from '../../src/reader/reader.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import { ModelChannel } from './model-channel.js';
import { handlerOf } from './support.js';

const KEY = 'toggle';

const timer = () => ({ record() {} });

/** A reader of `handle` on `options.topic`, as Nest would define it. */
export function readerOf(handle, decorators, options, toggleKeys) {
  const Class = handlerOf(handle, decorators, options);
  const invoker = () => Class.prototype.handle;
  const { declarations } = readProvider({ prototype: Class.prototype, instance: undefined, invoker });
  return new Reader(defineReaders(declarations, {})[0], toggleKeys);
}

/** The part of a reader's surroundings that no test here looks at. */
export const UNWATCHED = {
  telemetry: { handlerTimer: timer, lagTimer: timer },
  log: pino({ level: 'silent' }),
};

export class Model extends ModelChannel {
  control = new MemoryControl({ keyPrefix: '', now: () => this.clock.now() });
  /** Every call: when it began, and its jobs. */
  calls = [];
  running = new Set();
  off = false;
  /** How long Redis takes to answer. */
  redisMs = 0;
  /** How many pieces of work fit in a time slice. */
  sliceSize = Infinity;
  /** Hears of each call as it begins. */
  onCall = undefined;

  /** `handle` gets the payload, the context and the model. */
  constructor(handle, decorators = [], options = {}) {
    super(new VirtualClock(() => false));
    this.reader = readerOf((payload, ctx) => this.call(handle, payload, ctx), decorators, options, [KEY]);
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
    const connect = (_, listener) => (this.connection = this.connect(listener)).link;
    return this.reader.start({ ...timekeeping(this.clock), ...UNWATCHED, control: this.control, connect });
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
    this.disconnect(this.connection);
    this.connection.listener.onDisconnect();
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

  protected override setCeiling(connection, ceiling) {
    if (!(ceiling >= 0 && ceiling <= this.maxInFlight)) this.violations.push(`intake was set to ${ceiling}`);
    super.setCeiling(connection, ceiling);
  }
}

import { Controller, Get, Global, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Handler, Producer, QueueReaderModule, Readers } from '../../src/index.js';
import { aborted, capturedLog, handlerOf, ID, kit, latch, numbered, service } from '../reader/support.js';
import { spawnNsqd } from '../support/daemons.js';

describe('inside an HTTP app', () => {
  it('readers start after every provider has booted, and drain before any is destroyed', async () => {
    const nsqd = await spawnNsqd();
    await nsqd.publish('jobs', {});
    const events = [];
    const release = latch();

    @Injectable()
    class Database {
      constructor(private readonly producer: Producer) {}

      onModuleDestroy = () => void events.push('destroyed');
      onApplicationShutdown = () => this.producer.publish('done', 'goodbye');
    }
    @Handler({ topic: 'jobs', channel: 'work' })
    class Work {
      constructor(private readonly producer: Producer) {}

      async handle() {
        events.push('began');
        await release;
        await this.producer.publish('done', 'work');
        events.push('ended');
      }
    }
    @Controller()
    class Status {
      constructor(private readonly readers: Readers) {}

      @Get()
      state() {
        return this.readers.status(ID).state;
      }
    }
    @Global()
    @Module({ providers: [{ provide: 'ADDRESS', useValue: nsqd.tcp }], exports: ['ADDRESS'] })
    class Config {}
    const useFactory = async (address) => ({
      name: 'shop',
      nsq: { nsqd: [address] },
      log: capturedLog().log,
    });
    @Module({
      imports: [QueueReaderModule.forRootAsync({ imports: [Config], inject: ['ADDRESS'], useFactory })],
      providers: [Work, Database],
      controllers: [Status],
    })
    class App {
      async onApplicationBootstrap() {
        events.push(`booted with ${(await nsqd.topicStats('jobs')).channels.length} channels`);
      }
    }

    const app = await NestFactory.create(App, { logger: false, abortOnError: false });
    onTestFinished(() => app.close());
    await app.listen(0, '127.0.0.1');
    expect(await (await fetch(await app.getUrl(), { headers: { connection: 'close' } })).text()).toBe(
      'running',
    );
    await expect.poll(() => events).toContain('began');
    const closing = app.close();
    await expect.poll(() => app.get(Readers).status(ID).state).toBe('draining');
    release.open();
    await closing;
    expect(events).toEqual(['booted with 0 channels', 'began', 'ended', 'destroyed']);
    expect((await nsqd.topicStats('done')).depth).toBe(2);
    expect(await nsqd.channelStats('jobs', 'work')).toMatchObject({
      depth: 0,
      in_flight_count: 0,
      requeue_count: 0,
    });
  });
});

describe('Readers', () => {
  it('starts by hand, drains, and starts again', async () => {
    const nsqd = await spawnNsqd();
    const { readers, status, counts } = await service(handlerOf(vi.fn()), {
      nsq: { nsqd: [nsqd.tcp] },
      autoStart: false,
    });
    await nsqd.publish('jobs', {});
    expect(status()).toMatchObject({ state: 'starting', connections: [] });
    await readers.start();
    await expect.poll(() => counts().finished).toBe(1);
    await Promise.all([readers.drain(), readers.drain(ID)]);
    expect(status()).toMatchObject({ state: 'stopped', connections: [] });
    await nsqd.publish('jobs', {});
    await readers.start(ID);
    await expect.poll(() => counts().finished).toBe(2);
  });

  it('stays stopped if it is drained again while a start waits for the first drain', async () => {
    const nsqd = await spawnNsqd();
    const running = latch();
    const { readers, status } = await service(
      handlerOf(() => running),
      { nsq: { nsqd: [nsqd.tcp] } },
    );
    await nsqd.publish('jobs', {});
    await expect.poll(() => status().running).toBe(1);
    const calls = [readers.drain(), readers.start()];
    await new Promise(setImmediate);
    calls.push(readers.drain());
    running.open();
    await Promise.all(calls);
    expect(status()).toMatchObject({ state: 'stopped', connections: [] });
  });

  it('still counts a call that a drain gave up on when it starts again', async () => {
    const nsqd = await spawnNsqd();
    const hanging = latch();
    const handle = vi.fn(() => hanging);
    const options = { nsq: { nsqd: [nsqd.tcp] }, shutdownTimeout: 0 };
    const { readers, status, counts } = await service(handlerOf(handle, [], { maxInFlight: 1 }), options);
    await nsqd.publish('jobs', {});
    await expect.poll(() => status().running).toBe(1);
    await readers.drain();
    await readers.start();
    expect(status()).toMatchObject({ running: 1, stuck: 1 });
    expect(await nsqd.channelStats('jobs', 'work')).toMatchObject({
      depth: 1,
      clients: [{ ready_count: 0 }],
    });
    hanging.open();
    await expect.poll(() => counts().finished).toBe(1);
    expect(status()).toMatchObject({ running: 0, stuck: 0 });
  });

  it('hands back what has not started at once, and what still runs at the deadline', async () => {
    const nsqd = await spawnNsqd();
    const reasons = [];
    const handle = (_, ctx) => aborted(ctx.signal).catch(({ code }) => (reasons.push(code), latch()));
    const options = { nsq: { nsqd: [nsqd.tcp] }, shutdownTimeout: 200 };
    const { readers, status, counts } = await service(handlerOf(handle, [], { maxInFlight: 8 }), options);
    await nsqd.publish('jobs', ...numbered(8));
    await expect.poll(() => status().running).toBe(8);
    await nsqd.publish('jobs.work.replay', {}, {});
    await expect.poll(() => status().inFlight).toBe(10);
    const draining = readers.drain();
    expect(counts().handedBack).toBe(2);
    await draining;
    expect(reasons).toEqual(Array(8).fill('CLOSED'));
    expect(counts()).toMatchObject({ requeued: 8, failed: 0 });
    expect(await nsqd.channelStats('jobs', 'work')).toMatchObject({ depth: 8, in_flight_count: 0 });
  });
});

describe('the test kit', () => {
  it("takes a service's own module, and leaves its NSQ, Redis and ports alone", async () => {
    const options = {
      name: 'shop',
      nsq: { nsqd: ['127.0.0.1:1'] },
      redis: 'redis://127.0.0.1:1',
      http: '127.0.0.1:1',
      autoStart: false,
    };
    @Module({ imports: [QueueReaderModule.forRoot(options)], providers: [handlerOf(vi.fn())] })
    class App {}
    const app = await kit([], { imports: [App] });
    expect((await app.deliver(ID, {})).outcome).toBe('finished');
    app.disable('shop');
    expect((await app.deliverUntilDone(ID, {})).reason).toBe('disabled by queuereader:toggle:shop');
    expect(app.status(ID).connections).toEqual(['test']);
    expect(app.lines.map(({ msg }) => msg)).toEqual(['Disabled']);
  });

  it("works under a runner's fake timers, and times out a handler that really waits", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const app = await kit(handlerOf((_, ctx) => aborted(ctx.signal), [], { timeout: 30 }));
    expect((await app.deliver(ID, {})).error.code).toBe('HANDLER_TIMEOUT');
  });
});

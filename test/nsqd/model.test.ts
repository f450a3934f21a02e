import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bodiesOf, numbered, start } from './support.js';

const channel = fc.constantFrom('a', 'b');
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({ do: fc.constantFrom('publish', 'publish', 'defer'), count: fc.nat(7) }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constant('consume'),
      channel,
      answers: fc.array(fc.constantFrom('FIN', 'FIN', 'FIN', 'now', 'later', 'none'), { minLength: 1 }),
    }),
  },
  {
    weight: 2,
    arbitrary: fc.record({ do: fc.constantFrom('create', 'create', 'empty', 'delete'), channel }),
  },
  {
    weight: 3,
    arbitrary: fc.record({ do: fc.constantFrom('pause', 'unpause', 'emptyTopic', 'restart', 'restart') }),
  },
);

/** Plays the steps on an nsqd with tiny segments, and on plain lists. */
async function play(steps) {
  let nsqd = await start({ maxBytesPerFile: 200, syncTimeout: '1h' });
  const channels = new Map();
  let kept = [];
  let paused = false;
  let serial = 0;
  await nsqd.create('t');

  const publish = async (count, isDeferred) => {
    const bodies = numbered(count + 1, (serial += 10));
    await nsqd.publish('t', bodies, isDeferred ? '&defer=600000' : '');
    kept.push(...bodies.map((body) => ({ body, isDeferred })));
  };
  const actions = {
    publish: ({ count }) => publish(count, false),
    defer: ({ count }) => publish(count, true),
    pause: () => ((paused = true), nsqd.post('/topic/pause?topic=t')),
    unpause: () => ((paused = false), nsqd.post('/topic/unpause?topic=t')),
    emptyTopic: () => ((kept = []), nsqd.post('/topic/empty?topic=t')),
    async create({ channel }) {
      if (!channels.has(channel)) channels.set(channel, { queued: new Set(), inFlight: [], deferred: 0 });
      await nsqd.create('t', channel);
    },
    async empty({ channel }) {
      if (channels.delete(channel)) await nsqd.post(`/channel/empty?topic=t&channel=${channel}`);
      await actions.create({ channel });
    },
    async delete({ channel }) {
      if (channels.delete(channel)) await nsqd.post(`/channel/delete?topic=t&channel=${channel}`);
    },
    async restart() {
      nsqd = await nsqd.restart();
      for (const model of channels.values())
        for (const body of model.inFlight.splice(0)) model.queued.add(body);
    },
    async consume({ channel, answers }) {
      const model = channels.get(channel);
      if (!model) return;
      const wire = await nsqd.subscribe('t', channel, answers.length);
      const messages = await wire.many(Math.min(answers.length, model.queued.size));
      wire.send('RDY 0\n');
      for (const [index, { id, body }] of messages.entries()) {
        const answer = answers[index];
        expect(model.queued).toContain(body);
        if (answer !== 'now') model.queued.delete(body);
        if (answer === 'later') model.deferred += 1;
        if (answer === 'none') model.inFlight.push(body);
        else wire.send(answer === 'FIN' ? `FIN ${id}\n` : `REQ ${id} ${answer === 'now' ? 0 : 600_000}\n`);
      }
      expect(await wire.settle()).toEqual([]);
      wire.socket.destroy();
    },
  };

  for (const next of [...steps, { do: 'restart' }]) {
    await actions[next.do](next);
    for (const { body, isDeferred } of paused || channels.size === 0 ? [] : kept.splice(0)) {
      for (const model of channels.values()) {
        if (isDeferred) model.deferred += 1;
        else model.queued.add(body);
      }
    }
    expect(await nsqd.topic('t')).toMatchObject({
      depth: kept.length,
      channels: [...channels.keys()].sort().map((name) => {
        const { queued, inFlight, deferred } = channels.get(name);
        return { depth: queued.size, in_flight_count: inFlight.length, deferred_count: deferred };
      }),
    });
  }
  for (const [name, { queued }] of channels) {
    const left = await (await nsqd.subscribe('t', name, 2500)).settle();
    expect(bodiesOf(left).sort()).toEqual([...queued].sort());
  }
  expect(await nsqd.metric('damaged_records_total')).toBe(0);
  await nsqd.close();
}

test('any mix of publishes, answers, pauses, deletions and restarts leaves what a plain model does', async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 30 }), play);
  await fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 5),
    numRuns: Number(process.env.FUZZ_RUNS ?? 10),
  });
});

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { spawnNsqd } from '../support/daemons.js';
import { freePort, launch, ROOT } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { consume, hold, numbers, serveHttp } from './clients.js';
import { idOf, messageFrame, scriptedNsqd } from './scripted-nsqd.js';

const cluster = (count) => Promise.all(Array.from({ length: count }, () => spawnNsqd()));
const clientOf = async (nsqd) => (await nsqd.channelStats('t', 'c'))?.clients?.[0];

test('with one slot, two nodes with a backlog take turns and one handler runs at a time', async () => {
  const nodes = await cluster(2);
  await Promise.all(nodes.map((nsqd) => nsqd.publish('t', ...numbers(5000))));
  let [running, most, calls] = [0, 0, 0];
  const consumer = await consume({
    nsqd: nodes.map((nsqd) => nsqd.tcp),
    maxInFlight: 1,
    async onMessage(message) {
      most = Math.max(most, ++running);
      await sleep(++calls % 10 === 0 ? 150 : 5);
      running--;
      message.finish();
    },
  });
  const turns = () =>
    consumer.messages.filter((message, index, all) => message.origin !== all[index - 1]?.origin);
  await expect.poll(() => turns().length).toBeGreaterThanOrEqual(3);
  expect(most).toBe(1);
  expect(consumer.events.warning.map(String).join()).toMatch(/more nodes than its maxInFlight of 1/);
});

test('with one slot and twenty nodes, a message on any of them arrives', async () => {
  const RDY = ({ line }) => (line === 'RDY 1' ? messageFrame(1, 'found') : undefined);
  const nodes = await Promise.all(numbers(20).map((_, index) => scriptedNsqd(index === 19 ? { RDY } : {})));
  const consumer = await consume({
    nsqd: nodes.map((nsqd) => nsqd.address),
    maxInFlight: 1,
    onMessage: hold,
  });
  await expect.poll(consumer.bodies).toEqual(['found']);
});

test('idle nodes lend their share, and get it back when the load moves', async () => {
  const nodes = await cluster(3);
  const consumer = await consume({ nsqd: nodes.map((nsqd) => nsqd.tcp), maxInFlight: 8, onMessage: hold });
  for (const nsqd of [nodes[0], nodes[2]]) {
    await nsqd.publish('t', ...numbers(7));
    await expect.poll(() => consumer.messages.length).toBe(7);
    for (const message of consumer.messages.splice(0)) message.finish();
  }
});

test('a late node gets its share only as messages are answered', async () => {
  const [first, late] = await cluster(2);
  await Promise.all([first.publish('t', ...numbers(50)), late.publish('t', 'late')]);
  await late.stop();
  const consumer = await consume({ nsqd: [first.tcp, late.tcp], maxInFlight: 4, onMessage: hold });
  await expect.poll(() => consumer.messages.length).toBe(4);
  await late.start();
  await expect.poll(async () => (await clientOf(first)).ready_count).toBe(3);
  expect(await clientOf(late)).toMatchObject({ ready_count: 0, in_flight_count: 0 });
  consumer.messages[0].finish();
  await expect.poll(() => consumer.bodies().slice(4)).toEqual(['late']);
});

test('a pause holds from before the start and across a restart of nsqd', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', 'x');
  const consumer = await consume({ nsqd: nsqd.tcp, maxInFlight: 0 });
  await nsqd.stop();
  await expect.poll(() => consumer.reachable).toBe(false);
  await nsqd.start();
  await expect.poll(() => consumer.connections).toEqual([nsqd.tcp]);
  expect(await clientOf(nsqd)).toMatchObject({ ready_count: 0, message_count: 0 });
  consumer.setMaxInFlight(1);
  await expect.poll(consumer.bodies).toEqual(['x']);
});

test('a silent link is replaced, while one with a stuck handler is kept', async () => {
  const nsqd = await spawnNsqd();
  const proxy = await startProxy(nsqd.tcp);
  await nsqd.publish('busy', 'x');
  const stuck = await consume({
    nsqd: nsqd.tcp,
    topic: 'busy',
    heartbeatInterval: '2s',
    onMessage: () => new Promise(hold),
  });
  const consumer = await consume({ nsqd: proxy.address, heartbeatInterval: '2s' });
  proxy.silence();
  await expect.poll(() => consumer.events.disconnect[0]?.error.message).toMatch(/sent nothing for 4s/);
  proxy.restore();
  await expect.poll(() => consumer.events.connect.length).toBe(2);
  expect([stuck.bodies(), stuck.events.disconnect]).toEqual([['x'], []]);
});

test('a handler that blocks the process past its heartbeats is reconnected, and loses no message', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', 'x');
  const consumer = await consume({
    ...{ nsqd: nsqd.tcp, maxInFlight: 1, heartbeatInterval: '1s', msgTimeout: '1s' },
    onMessage(message) {
      if (message.attempts === 1) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
      message.finish();
    },
  });
  await expect.poll(() => consumer.events.connect.length).toBeGreaterThan(1);
  await expect.poll(() => nsqd.channelStats('t', 'c')).toMatchObject({ depth: 0, in_flight_count: 0 });
  expect(consumer.messages.at(-1).attempts).toBeGreaterThan(1);
});

test('two nodes may use the same message id, and each gets its own answer', async () => {
  const nodes = [await scriptedNsqd(), await scriptedNsqd()];
  const consumer = await consume({ nsqd: nodes.map(({ address }) => address), onMessage: hold });
  nodes.forEach((nsqd, index) => nsqd.send(messageFrame(1, `${index}`)));
  await expect.poll(() => consumer.messages.length).toBe(2);
  for (const message of consumer.messages) message[`${message.body}` === '0' ? 'finish' : 'requeue']();
  await consumer.close();
  const answers = nodes.map(({ lines }) => lines.filter((line) => /^(FIN|REQ)/.test(line)));
  expect(answers).toEqual([[`FIN ${idOf(1)}`], [`REQ ${idOf(1)} 0`]]);
});

test('a sampling consumer gets a part of the messages, and nsqd discards the rest', async () => {
  const nsqd = await spawnNsqd();
  const consumer = await consume({ nsqd: nsqd.tcp, samplePercent: 50 });
  await nsqd.publish('t', ...numbers(1000));
  await expect
    .poll(() => nsqd.channelStats('t', 'c'))
    .toMatchObject({ message_count: 1000, depth: 0, in_flight_count: 0 });
  expect(Math.abs(consumer.messages.length - 500)).toBeLessThan(200);
});

test('a message that is never answered gives up its slot when nsqd takes it back', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', 'x');
  const onMessage = (message) => message.attempts > 1 && message.finish();
  const consumer = await consume({ nsqd: nsqd.tcp, maxInFlight: 1, msgTimeout: '1s', onMessage });
  await expect.poll(() => consumer.messages.length).toBeGreaterThan(1);
  expect(consumer.events.warning[0]).toMatchObject({ code: 'MESSAGE_LOST' });
  consumer.messages[0].finish();
  await expect
    .poll(() => consumer.events.lost)
    .toContainEqual({ address: nsqd.tcp, id: consumer.messages[0].id });
  expect(consumer.events.disconnect).toEqual([]);
});

test('closing in the middle of a backlog leaves nothing in flight and loses nothing', async () => {
  const nsqd = await spawnNsqd();
  await nsqd.publish('t', ...numbers(5000));
  let closed;
  let finished = 0;
  const consumer = await consume({
    nsqd: nsqd.tcp,
    maxInFlight: 500,
    onMessage(message) {
      if (finished === 1000) return void (closed ??= consumer.close());
      finished++;
      message.finish();
    },
  });
  await expect.poll(() => Boolean(closed)).toBe(true);
  await closed;
  await expect.poll(() => nsqd.channelStats('t', 'c')).toMatchObject({ depth: 4000, in_flight_count: 0 });
});

test('closing during a dial, a handshake, a lookup, a backoff or a message leaves no handle', async () => {
  const mute = await scriptedNsqd({ IDENTIFY: hold });
  const sound = await scriptedNsqd({ RDY: ({ line }) => (line === 'RDY 0' ? undefined : messageFrame(1)) });
  const [hanging, refusing] = [await serveHttp(hold), `127.0.0.1:${await freePort()}`];
  const program = `
    import { once } from 'node:events';
    import { Consumer, Producer } from './dist/client/index.js';
    const common = { topic: 't', channel: 'c', connectTimeout: '1h', shutdownTimeout: 0 };
    const early = new Consumer({ ...common, nsqd: '${sound.address}', onMessage() {} });
    await Promise.all([early.start(), early.close(), early.close()]);
    const nsqd = ['${mute.address}', '${sound.address}', '${refusing}'];
    const consumer = new Consumer({ ...common, nsqd, lookupd: '${hanging}', onMessage: () => consumer.close() });
    await consumer.start();
    await consumer.close();
    for (const where of [{ nsqd: '${mute.address}' }, { nsqd: '${refusing}' }, { lookupd: '${hanging}' }]) {
      const producer = new Producer({ ...where, connectTimeout: '1h', publishTimeout: 50 });
      await Promise.all([producer.publish('t', 'x').catch(({ code }) => console.log(code)), producer.close()]);
    }
    setTimeout(() => console.log('still running'), 1500).unref();`;
  const child = launch(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT });
  expect([await child.exited, child.output]).toEqual([0, 'PUBLISH_NOT_SENT\n'.repeat(3)]);
});

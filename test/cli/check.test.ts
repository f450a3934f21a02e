import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { createProject } from '../scaffold/projects.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli, runCli } from '../support/processes.js';

const SERVICE = `
import { Module } from '@nestjs/common';
import { defineTopic, Handler, On, QueueReaderModule, Validate } from 'queuereader';
import { z } from 'zod';

const Item = z.object({ price: z.number(), note: z.string().optional(), get parts() { return z.array(Item).optional(); } });
const Orders = defineTopic('orders', z.strictObject({ id: z.string(), items: z.array(Item).optional() }));
const refuse = () => { throw new Error('A handler was called'); };

class Bill { handle() { refuse(); } }
class Ship { handle() { refuse(); } }
class Users { created() { refuse(); } closed() { refuse(); } }
Handler({ topic: Orders, channel: 'bill' })(Bill);
Handler({ topic: 'orders', channel: 'ship' })(Ship);
Validate(z.object({ coupon: z.string().optional() }))(Ship);
Handler({ topic: 'users', channel: 'sync', routeBy: 'type', whenUnrouted: 'drop' })(Users);
const mail = z.string().refine(async (text) => text.includes('@'), { error: ({ input }) => input + ' is no address' });
for (const type of ['created', 'closed']) {
  On(type)(Users.prototype, type);
  Validate(z.object({ mail }))(Users.prototype, type);
}
export class AppModule {}
const options = { name: 'shop', tracing: { field: 'tp' } };
Module({ imports: [QueueReaderModule.forRoot(options)], providers: [Bill, Ship, Users] })(AppModule);
console.log('noise from the service');
setInterval(() => {}, 1000);
`;

const lines = (...bodies) =>
  bodies.map((body) => `${typeof body === 'string' ? body : JSON.stringify(body)}\n`).join('');
const project = (files) =>
  createProject({ 'package.json': '{ "type": "module" }', 'dist/app.module.js': SERVICE, ...files });
const check = (args, { files, input } = {}) => runCli(['check', ...args], { cwd: project(files), input });

describe('check --from', () => {
  it('groups what fails by reason, for every reader, and prints no body', async () => {
    const order = (...prices) => ({ id: 'secret', items: prices.map((price) => ({ price })), tp: 'x' });
    const files = {
      'archive/orders.web1-000000.2026-03-02_09.log.gz': gzipSync(
        lines(order(1), order('1'), order(1, '2'), '{"secret'),
      ),
      'archive/users.jsonl': lines({ type: 'created', mail: 'secret.example' }, { type: 'merged' }),
      'archive/views.web1.2026-03-02_09.log': 'secret\n',
    };
    const { code, stdout, stderr } = await check(['--from', 'archive'], { files });
    expect(code).toBe(1);
    expect(stdout).toContain('orders/bill: 3 of 4 messages failed.');
    expect(stdout).toMatch(/ 2 {2}invalid body: items.#.price: .*\n +first: line 2 of archive\/orders/);
    expect(stdout).toContain('No message had the field items[].note.');
    expect(stdout).toContain('orders/ship: 1 of 4 messages failed.');
    expect(stdout).toContain('mail: … is no address');
    expect(stdout).toContain('no @On method takes "merged" (would be dropped)');
    expect(stdout).toContain('No message was for @On closed.');
    expect(stdout).toContain('Left out 1 file of other topics (views).');
    expect(stdout + stderr).not.toContain('secret');
  });

  it('names an optional field that was renamed, and fails for it with --strict', async () => {
    const input = lines({ couponCode: 'A', 'a@example.com': 1 });
    const { code, stdout } = await check(['orders/ship', '--from', '-', '--json'], { input });
    expect([code, JSON.parse(stdout)]).toMatchObject([
      0,
      {
        ok: true,
        readers: [{ checked: 1, missingFields: [{ field: 'coupon', unknownBeside: ['couponCode'] }] }],
      },
    ]);
    expect((await check(['orders/ship', '--from', '-', '--strict'], { input })).code).toBe(1);
    expect(
      (await check(['orders/ship', '--from', '-', '--strict'], { input: input + lines({ coupon: 'B' }) }))
        .code,
    ).toBe(0);
  });

  it('names a field that was renamed halfway, and none that was only added or is rare', async () => {
    const input = lines(
      ...Array(20).fill({ coupon: 'A', added: 1 }),
      ...Array(10).fill({ voucher: 'A', added: 1 }),
      { rare: 1 },
    );
    const args = ['orders/ship', '--from', '-'];
    expect((await check(args, { input })).stdout).toContain('coupon may have been renamed: voucher');
    expect(JSON.parse((await check([...args, '--json'], { input })).stdout).readers).toMatchObject([
      { missingFields: [], renamedFields: [{ field: 'coupon', to: 'voucher', count: 10 }] },
    ]);
  });

  it('shows a body when it is asked to', async () => {
    const { stdout } = await check(['orders/bill', '--from', '-', '--show-bodies'], {
      input: '\x1b[2Jsecret\n',
    });
    expect(stdout).toContain('\\x1b[2Jsecret');
  });

  it.each([
    [['orders/bill', '--from', '-'], '', 1, 'there was no message to check'],
    [['orders/bill', '--from', '-'], '{"id":"1"}\n{"id', 1, 'line 2 of standard input has no newline'],
    [['--from', '-'], '{}', 1, 'Name the reader'],
    [['orders/bil', '--from', '-'], '{}', 1, 'Did you mean orders/bill?'],
    [[], '', 2, 'give --from'],
  ])('does not pass for %j and %j', async (args, input, exitCode, message) => {
    const { code, stdout, stderr } = await check(args, { input });
    expect([code, stdout + stderr]).toEqual([exitCode, expect.stringContaining(message)]);
  });
});

describe('check --live', () => {
  const channelsOf = async (nsqd) =>
    (await nsqd.topicStats('orders')).channels.map((one) => one.channel_name);

  it('catches a renamed field, and takes nothing from anyone', async () => {
    const [nsqd, empty] = await Promise.all([spawnNsqd(), spawnNsqd()]);
    await nsqd.create('orders', 'bill');
    const addresses = [nsqd, empty].map(({ http }) => `--nsqd-http-address=${http}`);
    const running = launchCli(['check', 'orders/bill', '--live=10m', '--limit=2', ...addresses], {
      cwd: project(),
    });
    await running.waitFor(/Reading orders/);
    await nsqd.publish('orders', { orderId: '1' }, { orderId: '2' });
    expect(await running.exited).toBe(1);
    expect(running.stdout).toMatch(/2 of 2 messages failed[^]*No message had the field id. Some had orderId/);
    await expect.poll(() => channelsOf(nsqd)).toEqual(['bill']);
    expect(await nsqd.channelStats('orders', 'bill')).toMatchObject({ depth: 2 });
    expect(await empty.topicStats('orders')).toBeUndefined();
  });

  it('leaves alone the backlog of a node on which the topic has no channel', async () => {
    const [bare, read] = await Promise.all([spawnNsqd(), spawnNsqd()]);
    await bare.publish('orders', { id: '1' });
    await read.create('orders', 'bill');
    for (const nodes of [[bare], [bare, read]]) {
      const addresses = nodes.map(({ http }) => `--nsqd-http-address=${http}`);
      const { code, stderr } = await check(['orders/bill', '--live=100ms', ...addresses]);
      expect([code, stderr]).toEqual([
        1,
        expect.stringContaining(`orders has no other channel on ${bare.http}`),
      ]);
    }
    expect(await bare.topicStats('orders')).toMatchObject({ depth: 1, channels: [] });
  });
});

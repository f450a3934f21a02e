import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { deadLetter, Retry } from '../../src/index.js';
import { spawnNsqd } from '../support/daemons.js';
import { handlerOf, latch, numbered, service, takeDeadLetters } from './support.js';

describe('dead letters', () => {
  it('keep their bytes, on the node that delivered them, while good messages flow', async () => {
    const [quiet, nsqd] = await Promise.all([spawnNsqd(), spawnNsqd()]);
    const handle = vi.fn(({ bad }) => (bad ? Promise.reject(new Error('no "such"\nuser')) : undefined));
    const { counts } = await service(handlerOf(handle, [Retry({ maxAttempts: 3, delay: 0 })]), {
      nsq: { nsqd: [quiet.tcp, nsqd.tcp] },
    });
    const [malformed, failing] = [Buffer.from([0xff, 0x0a, 0x00, 0x7b]), Buffer.from(' {"bad": true}\r\n')];
    await nsqd.publish('jobs', malformed, failing, ...numbered(50));
    await expect.poll(counts).toMatchObject({ finished: 50, deadLettered: 2 });
    expect(handle).toHaveBeenCalledTimes(53);
    expect(await quiet.topicStats('jobs.work.dead')).toBeUndefined();
    await expect.poll(() => nsqd.channelStats('jobs.work.dead', 'dead')).toMatchObject({ depth: 2 });

    const letters = (await takeDeadLetters(nsqd, 2)).sort((a, b) => a.header.attempts - b.header.attempts);
    const place = { topic: 'jobs', channel: 'work' };
    expect(letters).toMatchObject([
      {
        body: malformed,
        header: { ...place, attempts: 1, error: null, reason: expect.stringContaining('UTF-8') },
      },
      {
        body: failing,
        header: { ...place, attempts: 3, error: 'no "such"\nuser', reason: 'failed on attempt 3 of 3' },
      },
    ]);
  });

  it('go without their header where the two are too big for nsqd', async () => {
    const nsqd = await spawnNsqd();
    const { counts, lines } = await service(
      handlerOf(() => deadLetter('x'.repeat(5000)), [], { decode: 'buffer' }),
      { nsq: { nsqd: [nsqd.tcp] } },
    );
    const big = Buffer.alloc(1024 * 1024, 'b');
    await nsqd.publish('jobs', 'small', big, 'small');
    await expect.poll(() => counts().deadLettered).toBe(3);
    const letters = await takeDeadLetters(nsqd, 3);
    expect(letters.filter(({ header }) => !header).map(({ body }) => body.equals(big))).toEqual([true]);
    expect(lines.filter(({ header }) => header)).toMatchObject([{ header: { topic: 'jobs', attempts: 1 } }]);
    expect(lines.filter(({ msg }) => msg.startsWith('Disconnected'))).toEqual([]);
  });

  it('that nsqd refuses leave the original requeued, and show in the status', async () => {
    let topic = '^jobs$';
    const auth = createServer((_, response) => {
      const authorizations = [{ topic, channels: ['.*'], permissions: ['subscribe', 'publish'] }];
      response.end(JSON.stringify({ ttl: 1, identity: 'shop', authorizations }));
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void auth.close().closeAllConnections());
    await once(auth, 'listening');
    const nsqd = await spawnNsqd([`--auth-http-address=127.0.0.1:${auth.address().port}`]);
    const handler = handlerOf(() => deadLetter('no'), [Retry({ maxDelay: '1s' })]);
    const { status, counts, lines } = await service(handler, {
      nsq: { nsqd: [nsqd.tcp], authSecret: 'hunter2' },
    });
    await nsqd.publish('jobs', {});
    await expect.poll(() => status().problems.join()).toMatch(/Dead letters are refused.*E_UNAUTHORIZED/);
    expect(counts().deadLettered).toBe(0);
    expect(lines.find(({ msg }) => msg === 'Requeued')).toMatchObject({ delay: 1000 });

    topic = '.*';
    await expect.poll(status).toMatchObject({ problems: [], counts: { deadLettered: 1 } });
    expect(JSON.stringify(lines)).not.toContain('hunter2');
  });

  it('are replayed within maxInFlight, and an idle replay topic takes no share of it', async () => {
    const nsqd = await spawnNsqd();
    const release = latch();
    const { status, counts } = await service(
      handlerOf(() => release, [], { maxInFlight: 4 }),
      { nsq: { nsqd: [nsqd.tcp] } },
    );
    await nsqd.publish('jobs', ...numbered(10));
    await expect.poll(() => status().running).toBe(4);
    await nsqd.publish('jobs.work.replay', ...numbered(10));
    await expect.poll(() => status().inFlight).toBe(5);
    expect(status().running).toBe(4);
    release.open();
    await expect.poll(() => counts().finished).toBe(20);
  });
});

import { describe, expect, it } from 'vitest';
import { startDashboard } from '../dashboard/support.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { collect, countOn, deadOn, names } from './support.js';

const READER = { topic: 'clicks', channel: 'count' };
const QUERY = 'topic=clicks&channel=count';

describe("the dashboard's dead letters", () => {
  it('replays as a job, which outlives its request, keeps other work off, and stops', async () => {
    const nsqd = await spawnNsqd();
    await storeDeadLetters(nsqd, names('a', 2000));
    const bodies = await collect([nsqd]);
    const { call } = await startDashboard({ nsqdHttpAddress: [nsqd.http], adminUser: ['ops'] });
    const admin = { 'x-forwarded-user': 'ops' };
    const post = (verb, body) => call('POST', `/ui/dead/${verb}`, body, admin);
    const job = async (headers) => (await call('GET', '/ui/dead/jobs', undefined, headers)).body.jobs[0];

    const { body: started } = await post('replay', { ...READER, match: 'database', perSecond: 20 });
    expect(started).toMatchObject({ state: 'running', total: 2000, by: 'ops', which: 'matching "database"' });
    await expect.poll(async () => (await job(admin)).matched).toBeGreaterThan(started.matched);
    expect(await job({})).toMatchObject({ state: 'running', which: '' });
    for (const verb of ['list', 'purge']) expect((await post(verb, READER)).status).toBe(409);

    await post('stop', { id: started.id });
    const { state, matched } = await job(admin);
    expect(state).toBe('stopped');
    expect(await deadOn(nsqd)).toMatchObject({ depth: 2000 - matched, in_flight_count: 0 });
    await expect.poll(() => bodies.length).toBe(matched);
  });

  it('groups, exports and purges one kind, and replays a file', async () => {
    const nsqd = await spawnNsqd();
    await storeDeadLetters(nsqd, names('a', 100));
    await storeDeadLetters(nsqd, names('b', 2), { reason: 'user 7\u202e', error: null });
    const { url, call, get } = await startDashboard({ nsqdHttpAddress: [nsqd.http] });
    const { groups, letters } = (await call('POST', '/ui/dead/list', READER)).body;
    expect(groups).toMatchObject([{ count: 100 }, { count: 2, kind: 'user #\\u202e' }]);
    expect(letters).toHaveLength(50);
    const { kind } = groups[1];

    const file = await (
      await fetch(`${url}/ui/dead/export?${QUERY}&kind=${encodeURIComponent(kind)}`)
    ).text();
    await call('POST', '/ui/dead/purge', { ...READER, kind });
    await expect
      .poll(() => get('/ui/dead/jobs'))
      .toMatchObject({ jobs: [{ action: 'export' }, { action: 'purge', state: 'done', matched: 2 }] });
    expect(await countOn(nsqd)).toBe(100);

    expect(await call('POST', `/ui/dead/replay-file?${QUERY}`, `${file}{`)).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining('Line 3') },
    });
    await call('POST', `/ui/dead/replay-file?${QUERY}`, file);
    const bodies = await collect([nsqd]);
    await expect.poll(() => bodies.toSorted()).toEqual(['b0', 'b1']);
  });
});

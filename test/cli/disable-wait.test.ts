import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openFleet } from '../control/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { launch, launchCli, ROOT, runCli, tempFolder } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';

// Elsewhere a killed instance can't be told from a frozen one, and is waited for for a minute.
test.runIf(process.platform === 'linux')(
  'no handler call runs between disable --wait and enable, as instances start, freeze and die and Redis restarts',
  async () => {
    const [redis, nsqd] = await Promise.all([
      spawnRedis(['--appendonly', 'yes', '--appendfsync', 'always']),
      spawnNsqd(),
    ]);
    await nsqd.publish('clicks', ...Array.from({ length: 100 }, (_, id) => ({ id })));
    const TRACE = join(tempFolder(), 'trace');
    writeFileSync(TRACE, '');
    const trace = () => readFileSync(TRACE, 'utf8');
    const count = (event, { child }) => trace().split(`${event} ${child.pid}\n`).length - 1;
    const env = { TRACE, REDIS_URL: redis.url, NSQD_TCP_ADDRESSES: nsqd.tcp };
    const start = () => launch(process.execPath, [join(ROOT, 'test/fixtures/traced-service.js')], { env });
    const fleet = await openFleet(redis.url);
    const instances = () =>
      fleet.readers().then(
        ([reader]) => reader?.instances ?? [],
        () => [],
      );
    const stateOf = async ({ child }) => {
      const instance = (await instances()).find(({ pid }) => pid === child.pid);
      return instance?.silent ? 'silent' : instance?.status.state;
    };

    const [frozen, killed] = [start(), start()];
    await expect.poll(() => count('start', frozen) > 0 && count('start', killed) > 0).toBe(true);
    frozen.child.kill('SIGSTOP');
    await killed.stop('SIGKILL');
    const newcomer = start();
    const disable = launchCli(['disable', 'clicks/count', '--wait'], { env });
    await disable.waitFor(/Disabled clicks\/count until it is enabled \(key legacy:clicks\)/);
    await redis.stop('SIGKILL');
    await redis.start();
    await expect.poll(() => Promise.all([frozen, newcomer].map(stateOf))).toEqual(['silent', 'disabled']);
    expect(disable.child.exitCode).toBeNull();
    frozen.child.kill('SIGCONT');
    expect(await disable.exited, disable.output).toBe(0);
    const whenStill = trace();
    expect(disable.stdout).toContain('clicks/count has stopped on 2 instances.');
    for (const instance of [frozen, newcomer]) expect(count('end', instance)).toBe(count('start', instance));

    await redis.stop('SIGKILL');
    const blind = start();
    await blind.waitFor(/"Started"/);
    await redis.start();
    await expect
      .poll(() => Promise.all([frozen, newcomer, blind].map(stateOf)))
      .toEqual(Array(3).fill('disabled'));
    expect(trace()).toBe(whenStill);

    const before = count('start', frozen);
    expect(await runCli(['enable', 'clicks/count'], { env })).toMatchObject({ code: 0 });
    await expect.poll(() => count('start', frozen) > before && count('start', blind) > 0).toBe(true);
    expect(await Promise.all([frozen, newcomer, blind].map((instance) => instance.stop()))).toEqual([
      0, 0, 0,
    ]);
    expect(await redis.client.zcard('queuereader:v1:instances:clicks/count')).toBe(0);
  },
  120_000,
);

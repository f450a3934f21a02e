import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { createProject, writeFiles } from '../scaffold/projects.js';
import { CLI, freePort, runCli, tempFolder } from '../support/processes.js';
import { spawnRedis } from '../support/redis.js';
import { launchDev } from './running.js';

const TSCONFIG = { module: 'nodenext', rootDir: 'src', outDir: 'dist', experimentalDecorators: true };

/** Each message says when it begins, and is held until the process is told to stop if it asks for that. */
const service = (version) => `
import { Module } from '@nestjs/common';
import { Handler, QueueReaderModule, runQueueReader, Toggle } from 'queuereader';
const stopping = new Promise((resolve) => process.once('SIGTERM', resolve));
@Handler({ topic: 'jobs', channel: 'work', maxInFlight: 1, decode: 'text' })
@Toggle({ redisKey: 'my switch' })
class Work {
  async handle(text: string) {
    console.log('${version} began', text);
    if (text === 'hold') await stopping;
    console.log('${version} did', text);
  }
}
@Module({ imports: [QueueReaderModule.forRoot({ name: 'jobs' })], providers: [Work] })
class App {}
await runQueueReader(App);`;

function project(main, compilerOptions = { noCheck: true, noResolve: true, lib: ['es5'] }) {
  return createProject({
    'package.json': '{"type":"module"}',
    'tsconfig.json': JSON.stringify({
      compilerOptions: { ...TSCONFIG, ...compilerOptions },
      include: ['src'],
    }),
    'src/main.ts': main,
  });
}

const bare = (main) => project(main, { lib: ['es5', 'dom'], skipLibCheck: true });
const IDLE = 'console.log("pid", process.pid); setInterval(() => {}, 1000);';
const dev = (cwd, options, ...flags) =>
  launchDev(process.execPath, [CLI, 'dev', ...flags], { cwd, ...options });
const save = (folder, main) => writeFiles(folder, { 'src/main.ts': main });

async function isFree(port) {
  const probe = createServer().listen(Number(port), '127.0.0.1');
  return once(probe, 'listening')
    .then(Boolean, () => false)
    .finally(() => probe.close());
}

test('a save drains and restarts the service, and each queued message is handled once', async () => {
  const folder = project(service('old'));
  const running = dev(folder);
  await running.publish('jobs', 'hold');
  await running.waitFor(/old began hold/);
  for (const job of ['a', 'b']) await running.publish('jobs', job);
  save(folder, service('new'));
  await expect
    .poll(() => running.output.match(/\w+ did \w+/g)?.sort())
    .toEqual(['new did a', 'new did b', 'old did hold']);
  expect(await running.paste(/redis-cli .* SET 'my switch'/)).toBe('OK\n');
});

test('a compile error or a crash is shown, and the loop goes on', async () => {
  const folder = bare('const n: number = "one";');
  const running = dev(folder);
  await running.waitFor(/The build failed[^]*src\/main\.ts\(1,7\): error TS2322/);
  save(folder, 'throw new Error("at the start");');
  await running.waitFor(/Error: at the start[^]*The service exited \(1\)/);
  save(folder, 'console.log("good"); setInterval(() => {}, 1000);');
  await running.waitFor(/^good$/m);
  save(folder, 'const = ;');
  await running.waitFor(/The last good one is still running/);
  expect(await running.stop('SIGINT')).toBe(0);
});

test('a taken port is named and worked around, and never dialled', async () => {
  const port = await freePort();
  let dialled = false;
  const squatter = createServer(() => (dialled = true)).listen(port, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const running = dev(project(service('v1')), { port });
  await running.publish('jobs', 'a');
  await running.waitFor(/v1 did a/);
  expect(running.output).toContain(`Port ${port} is taken, so nsqd TCP gets another.`);
  expect(dialled).toBe(false);
});

test('uses REDIS_URL without printing its password, and leaves that server running', async () => {
  const redis = await spawnRedis();
  await redis.client.acl('SETUSER', 'dev', 'on', '>hunter2', '~*', '&*', '+@all');
  const running = dev(project(service('v1')), {
    env: { REDIS_URL: redis.url.replace('//', '//dev:hunter2@') },
  });
  await running.paste(/redis-cli .* SET/);
  await running.stop();
  expect(await redis.client.get('my switch')).toBe('stopped');
  expect(running.output).not.toContain('hunter2');
});

test('runs without redis-server, and keeps messages between runs in --data-path', async () => {
  const [env, dataPath] = [{ PATH: tempFolder() }, tempFolder()];
  const first = dev(project(IDLE), { env }, '--data-path', dataPath);
  await first.publish('jobs', 'kept');
  await first.stop();
  expect(first.output).toMatch(/Redis +none/);
  expect(readdirSync(first.scratch)).toEqual([]);
  await dev(project(service('v1')), { env }, '--data-path', dataPath).waitFor(/v1 did kept/);
});

test('the service and Redis end even when dev is killed', async () => {
  const listener =
    'const s = (await import("node:net")).createServer().listen(0, "127.0.0.1", () => console.log("port", s.address().port));';
  const running = dev(project(listener));
  const [, redis, own] = await running.waitFor(/redis:\/\/[\d.]+:(\d+)[^]*^port (\d+)/m);
  const free = () => Promise.all([redis, own].map(isFree));
  expect(await free()).toEqual([false, false]);
  await running.stop('SIGKILL');
  await expect.poll(free).toEqual([true, true]);
});

test('Ctrl-C again ends a service that will not stop', async () => {
  const running = dev(project(`process.on("SIGTERM", () => {}); ${IDLE}`));
  const [, pid] = await running.waitFor(/^pid (\d+)/m);
  await expect
    .poll(
      () =>
        (running.child.kill('SIGINT') && running.output.includes('Stopped.')) ||
        running.child.exitCode !== null,
      { timeout: 20_000 },
    )
    .toBe(true);
  expect(() => process.kill(Number(pid), 0)).toThrow(/ESRCH/);
});

test.each([
  [['missing'], /There is no folder .*missing/],
  [['--samples'], /Write one message a line in .*<topic>\.jsonl/],
  [['--port', '70000'], /Write a port up to/],
])('refuses %j before it starts anything', async (args, problem) => {
  const result = await runCli(['dev', '--port', '0', ...args], {
    cwd: project(IDLE),
    env: { REDIS_URL: '' },
  });
  expect(result).toMatchObject({ stdout: '', stderr: expect.stringMatching(problem) });
});

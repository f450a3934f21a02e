import { join } from 'node:path';
import { expect } from 'vitest';
import { createProject, writeFiles } from '../scaffold/projects.js';
import { launch, launchCli, runCli, tempFolder } from '../support/processes.js';

export const lines = (bodies) => bodies.map((body) => `${body}\n`).join('');
export const nameAt = (hour, topic = 'clicks') => `${topic}.web1.2026-03-${hour}.log`;

export function folderWith(files) {
  const folder = tempFolder();
  writeFiles(folder, files);
  return folder;
}

/** Runs of `backfill clicks/count` that share their progress, as one person's do. */
export async function backfills(nsqd, ...common) {
  await nsqd.create('clicks', 'count');
  const env = { XDG_STATE_HOME: tempFolder(), REDIS_URL: '', TZ: 'UTC' };
  const argsOf = (args) => [
    'backfill',
    'clicks/count',
    `--nsqd-http-address=${nsqd.http}`,
    ...common,
    ...args,
  ];
  return {
    state: join(env.XDG_STATE_HOME, 'queuereader'),
    run: (args, options) => runCli(argsOf(args), { env, ...options }),
    launch: (args) => launchCli(argsOf(args), { env }),
  };
}

const SERVICE = `
import { Module } from '@nestjs/common';
import { Dedupe, Handler, QueueReaderModule, runQueueReader } from 'queuereader';

class Count {
  handle({ id }, ctx) { console.log('handled', id, ctx.replayed ? 'replayed' : 'live'); }
}
Handler({ topic: 'clicks', channel: 'count' })(Count);
Dedupe({ key: ({ id }) => id, window: '1h' })(Count);
class AppModule {}
Module({ imports: [QueueReaderModule.forRoot({ name: 'counter' })], providers: [Count] })(AppModule);
await runQueueReader(AppModule);
`;

/** A real service whose reader dedupes. `handled` gives its calls, as in "a live". */
export async function startDedupingService(nsqd, redis) {
  const cwd = createProject({ 'package.json': '{ "type": "module" }', 'main.js': SERVICE });
  const env = { NSQD_TCP_ADDRESSES: nsqd.tcp, REDIS_URL: `redis://${redis.tcp}` };
  const service = launch(process.execPath, ['main.js'], { cwd, env });
  await expect.poll(async () => (await nsqd.channelStats('clicks', 'count'))?.clients?.length).toBe(1);
  await expect.poll(async () => (await redis.client.keys('*instance*')).length).toBeGreaterThan(1);
  return { handled: () => service.stdout.match(/(?<=^handled ).*/gm) ?? [] };
}

import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { startNsqadmin } from '../../src/dashboard/nsqadmin.js';
import { readerStatus } from '../support/reader-status.js';

/** A dashboard in this process. `call` can send any header, which `fetch` can't. */
export async function startDashboard(options) {
  const admin = await startNsqadmin({
    httpAddress: '127.0.0.1:0',
    logLevel: 'fatal',
    httpClientConnectTimeout: '30s',
    httpClientRequestTimeout: '30s',
    ...options,
  });
  onTestFinished(() => admin.close());
  const url = `http://${admin.httpAddress}`;
  const call = async (method, path, body, headers = {}) => {
    const payload = typeof body === 'object' ? JSON.stringify(body) : (body ?? '');
    const all = { 'content-length': Buffer.byteLength(payload), ...headers };
    const response = await new Promise((resolve, reject) =>
      request(url + path, { method, headers: all, agent: false }, resolve)
        .on('error', reject)
        .end(payload),
    );
    const answer = await text(response);
    const isJson = response.headers['content-type']?.includes('json');
    return {
      status: response.statusCode,
      headers: response.headers,
      body: isJson ? JSON.parse(answer) : answer,
    };
  };
  return { url, call, get: async (path) => (await call('GET', path)).body };
}

/** Writes reports as an instance of `service` on another host would, until `stop` is called. */
export async function reportAs(redis, service, statuses) {
  const id = `${service}-1`;
  const readers = statuses.map(({ id, ...changes }) => {
    const keys = [id, service].map((name) => `queuereader:toggle:${name}`);
    return readerStatus(id, {
      ...changes,
      toggle: { keys, disabledBy: [], whenDisabled: 'pause', ...changes.toggle },
    });
  });
  const report = {
    version: 1,
    service,
    id,
    hostname: id,
    pid: 1,
    startedAt: Date.now(),
    readers,
    rates: {},
    toggleReads: {},
  };
  const write = async () => {
    await redis.client.set(`queuereader:v1:instance:${id}`, JSON.stringify(report));
    await redis.client.zadd('queuereader:v1:instances', Date.now() + 60_000, id);
  };
  await write();
  const timer = setInterval(() => write().catch(() => {}), 500);
  const pause = () => clearInterval(timer);
  onTestFinished(pause);
  return { readers, pause, stop: () => (pause(), redis.client.del(`queuereader:v1:instance:${id}`)) };
}

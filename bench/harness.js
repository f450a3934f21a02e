import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { startDaemon, startRedis, startWorker } from '../scripts/processes.js';

export const GO = process.env.NSQD_BIN;

/** What clients are raced against. Go nsqd keeps the backlog in memory, so that its disk queue is not the limit. */
export const startPeerNsqd = () => startDaemon('nsqd', GO, GO ? ['--mem-queue-size=1500000'] : []);

let services;

/** A Redis and a statsd socket, which every reader of the run uses. */
export function readerServices() {
  return (services ??= (async () => {
    const statsd = createSocket('udp4').bind(0, '127.0.0.1');
    await once(statsd, 'listening');
    return { redis: `redis://${(await startRedis()).tcp}`, statsd: `127.0.0.1:${statsd.address().port}` };
  })());
}

/** `stdout` is a file descriptor. `checkout` is another built clone, whose worker of that name is run. */
export async function worker(name, nodes, { stdout, checkout, ...options } = {}) {
  const all = { ...(await readerServices()), nsqd: [nodes].flat().map(({ tcp }) => tcp), ...options };
  const profile = process.env.PROFILE === name ? ['--cpu-prof'] : [];
  const folder = checkout ? join(checkout, 'bench') : import.meta.dirname;
  return startWorker(join(folder, 'workers', `${name}.js`), all, profile, stdout);
}

/** The figures of one worker, which is then stopped. */
export async function measure(child) {
  const figures = await child.next();
  await child.stop('SIGTERM');
  return figures;
}

/** Runs each contestant once in each round, in turn, and gives the median of each of its figures. */
export async function race(rounds, contestants) {
  const runs = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contestants)) runs[name].push(await run());
  }
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  const medians = (all) =>
    Object.fromEntries(Object.keys(all[0]).map((key) => [key, median(all.map((run) => run[key]))]));
  return Object.fromEntries(Object.entries(runs).map(([name, all]) => [name, medians(all)]));
}

/** Gives the result of `use`, and then closes the daemon or daemons. */
export async function using(starting, use) {
  const started = await starting;
  try {
    return await use(started);
  } finally {
    await Promise.all([started].flat().map((daemon) => daemon.close()));
  }
}

/** Runs all of a suite's scenarios in turn, or those that the variable SCENARIOS names. */
export async function runScenarios(scenarios, ...args) {
  const names = process.env.SCENARIOS?.split(',') ?? Object.keys(scenarios);
  const unknown = names.find((name) => !Object.hasOwn(scenarios, name));
  if (unknown !== undefined)
    throw new Error(`SCENARIOS has "${unknown}". Choose from ${Object.keys(scenarios).join(', ')}.`);
  for (const name of names) await scenarios[name](...args);
}

import { join } from 'node:path';
import { startWorker } from '../../scripts/processes.js';
import { LAST_WORDS } from './ledger.js';

export const hasEnded = (child) => child.exitCode !== null || child.signalCode !== null;

export const describeEnd = (child) =>
  `ended by itself, with ${child.signalCode ?? child.exitCode}:\n${child.log}`;

export async function diedOfMessage(child) {
  return hasEnded(child) && (await child.ended, child.log.includes(LAST_WORDS));
}

/** A reader or a producer, under a supervisor that starts it again whenever a message has killed it. */
export function worker(file, options) {
  let starting;
  async function launch() {
    const child = (member.child = startWorker(join(import.meta.dirname, file), options(), ['--expose-gc']));
    try {
      await child.next();
    } catch (error) {
      if (!(await diedOfMessage(child))) throw error;
      member.deaths += 1;
      return launch();
    }
    void child.ended.then(async () => (await diedOfMessage(child)) && ((member.deaths += 1), member.start()));
    return member;
  }
  const member = {
    deaths: 0,
    /** Does nothing while it runs. */
    async start() {
      if (!starting && member.child && !hasEnded(member.child)) return member;
      return (starting ??= launch().finally(() => (starting = undefined)));
    },
    /** Its process, once any restart is over. */
    async settled() {
      while (starting || (await diedOfMessage(member.child))) await member.start();
      return member.child;
    },
    async ask() {
      const child = await member.settled();
      // If a message has just killed it, this fails, and `next` tells of its end.
      child.send('status', () => {});
      return child
        .next()
        .catch(async (error) => ((await diedOfMessage(child)) ? member.ask() : Promise.reject(error)));
    },
  };
  return member.start();
}

/** The process of a daemon or a worker. */
export const processOf = async (member) => (await member.settled?.()) ?? member.child;

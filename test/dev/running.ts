import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { launch, tempFolder } from '../support/processes.js';

/** Starts a command line that ends in `dev`, on free ports and with no server of the environment's. */
export function launchDev(program, args, { port = 0, env, ...options } = {}) {
  const scratch = tempFolder();
  const clean = { REDIS_URL: '', STATSD_ADDRESS: '', HTTP_ADDRESS: '', LOG_LEVEL: '', TMPDIR: scratch };
  const dev = launch(program, [...args, '--port', `${port}`], { ...options, env: { ...clean, ...env } });
  onTestFinished(() => dev.stop());
  const http = async () => (await dev.waitFor(/nsqd .*, (\S+) \(HTTP\)/))[1];
  return Object.assign(dev, {
    scratch,
    publish: async (topic, body) =>
      fetch(`http://${await http()}/pub?topic=${topic}`, { method: 'POST', body }),
    async stats(topic, channel) {
      const stats = await (await fetch(`http://${await http()}/stats?format=json`)).json();
      const { channels } = stats.topics.find(({ topic_name }) => topic_name === topic) ?? {};
      return channels?.find(({ channel_name }) => channel_name === channel);
    },
    /** Runs the printed line that matches, as a person would paste it. */
    async paste(pattern) {
      const [line] = await dev.waitFor(new RegExp(`^ {4}${pattern.source}.*\n`, 'm'));
      return (
        await promisify(execFile)('sh', ['-c', line], { cwd: options.cwd, env: { ...process.env, ...env } })
      ).stdout;
    },
  });
}

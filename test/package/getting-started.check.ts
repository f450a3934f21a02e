// Follows docs/getting-started.md from a fresh clone, with free ports in place of the printed ones.
import { resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { launchDev } from '../dev/running.js';
import { PAGES } from '../docs/pages.js';
import { writeFiles } from '../scaffold/projects.js';
import { createRepository, env, run } from './user.js';

const PAGE = PAGES.get('docs/getting-started.md');

/** Each port on the page, and where `dev` prints the one that it took. */
const PORTS = {
  4151: /nsqd .*:(\d+) \(HTTP\)/,
  4161: /nsqlookupd .*:(\d+) \(HTTP\)/,
  4171: /dashboard +http:\S+:(\d+)\n/,
  6379: /Redis +redis:\S+:(\d+)\n/,
};

/** Each command of the page, and each of its files. */
const STEPS = [...PAGE.matchAll(/^```(ts|sh)\n(.*?)^```/gms)].flatMap(([, language, code]) =>
  language === 'ts'
    ? [{ text: code, file: /^\/\/ (\S+)/.exec(code)[1] }]
    : code
        .trim()
        .split('\n')
        .map((text) => ({ text })),
);

class Terminal {
  ports = {};

  constructor(cwd) {
    this.cwd = cwd;
  }

  async do({ text, file }) {
    if (file) return writeFiles(this.cwd, { [file]: text });
    if (text.startsWith('cd ')) return void (this.cwd = resolve(this.cwd, text.slice(3)));
    if (text === 'npm run dev') return this.startDev();
    return run(this.cwd, 'sh', '-c', this.withFreePorts(text));
  }

  withFreePorts(text) {
    return text.replaceAll(
      /(?<=127\.0\.0\.1:|-p )\d+/g,
      (port) => this.ports[port] ?? expect.fail(`No port for ${port}`),
    );
  }

  async startDev() {
    const dev = launchDev('npm', ['run', 'dev', '--'], { cwd: this.cwd, env, detached: true });
    this.dev = dev;
    let ended = false;
    void dev.exited.then(() => (ended = true));
    // Ctrl-C goes to the whole group. npm alone would not pass it on through its shell.
    onTestFinished(async () => {
      if (!ended) process.kill(-dev.child.pid, 'SIGINT');
      await dev.exited;
    });
    for (const [port, pattern] of Object.entries(PORTS)) [, this.ports[port]] = await dev.waitFor(pattern);
  }
}

/** What the page says will follow each step that has this text. */
const RESULTS = {
  'npm run dev': ({ dev }) => dev.waitFor(/Connected to/),
  '{"id":"1"}': ({ dev }) =>
    dev.waitFor(/INFO.*\[orders\/order-events\] handled {"message":{"id":"1"}} \(\w{16}\)/),
  'dead list': (terminal, step) => expect.poll(() => terminal.do(step)).toMatch(/invalid body/),
  'class OrderEventsHandler': ({ dev }) =>
    expect
      .poll(() => dev.publish('orders', '{"id":"new"}').then(() => dev.output), {
        interval: 500,
        timeout: 120_000,
      })
      .toMatch(/shipped {"order":"new"}/),
  ' SET ': ({ dev }) => dev.waitFor(/\[orders\/order-events\] Disabled/),
  async '{"id":"2"}'(terminal) {
    const { dev } = terminal;
    expect((await dev.stats('orders', 'order-events')).depth).toBeGreaterThan(0);
    expect(dev.output).not.toContain('"order":"2"');
    const [dashboard] = /(?<=dashboard at )\S+/.exec(PAGE);
    expect((await fetch(terminal.withFreePorts(dashboard))).status).toBe(200);
  },
  ' DEL ': ({ dev }) => dev.waitFor(/shipped {"order":"2"}/),
  'npm test': (_, __, output) => expect(output).toMatch(/Tests +7 passed \(7\)/),
};

test('from a clone, a new Nest 12 service runs, reloads, is switched off, and passes its tests', async () => {
  const terminal = new Terminal(await createRepository());
  const checked = [];
  for (const step of STEPS) {
    const output = await terminal.do(step);
    for (const text of Object.keys(RESULTS).filter((text) => step.text.includes(text))) {
      await RESULTS[text](terminal, step, output);
      checked.push(text);
    }
  }
  expect(checked).toEqual(Object.keys(RESULTS));

  // A class can't have a name that starts with a digit.
  await terminal.do({ text: 'npx --no -- queuereader generate handler 2fa --topic logins' });
  await terminal.dev.publish('logins', '{"id":"code"}');
  await terminal.dev.waitFor(/logins\/\S+ handled .*"id":"code"/);
  await terminal.do({ text: 'npm run build && npx --no -- tsc --noEmit' });
});

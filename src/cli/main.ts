#!/usr/bin/env node
import { nearest } from '../check-options.js';
import { messageOf } from '../errors.js';
import { printable } from '../formats/text.js';
import { VERSION } from '../version.js';

/** A command's file exports `run`, which resolves to the exit code once all its work is done. */
interface CommandModule {
  run(args: string[]): Promise<number>;
}

/** By heading: the command, which is also the name of its file in commands/, and what it does. */
const COMMANDS: Record<string, Record<string, string>> = {
  Building: {
    new: 'Write a new service',
    generate: 'Add a handler to a service',
    dev: 'Run a service with its own NSQ and Redis, and restart it on each save',
    asyncapi: "Write an AsyncAPI document of a service's topics",
    check: "Try real messages on a service's schemas, without calling a handler",
    outbox: 'Print the SQL that makes the tables of the outbox and the inbox',
  },
  Operating: {
    disable: 'Switch a reader, a service or one key off',
    enable: 'Switch it on again, at once or with a ramp',
    throttle: 'Slow a reader or a service down',
    pause: 'Pause a channel in nsqd, for when Redis is down',
    unpause: 'Unpause it',
    status: 'Show each reader, and what is wrong',
    history: 'Show who disabled, enabled, throttled, replayed or purged what',
    dead: 'List, replay or purge dead letters',
    backfill: "Send a topic's archives to one reader",
    'return-lanes': "Give the messages in a reader's lanes back to it",
    retire: 'Say that a reader or a node is gone on purpose',
  },
  Daemons: {
    nsqd: 'The message queue',
    nsqlookupd: 'The directory of nsqd nodes',
    nsqadmin: 'The dashboard',
    authd: "An auth server for nsqd's AUTH",
  },
  Utilities: {
    tail: "Print a topic's messages",
    pub: 'Publish the lines of standard input',
    stat: "Print a channel's depth and rates",
    'to-file': 'Archive topics to files',
    relay: 'Copy topics to other nsqd nodes',
    'to-http': 'Send each message to a URL',
  },
};

const NSQ_NAMES = new Map([
  ['nsq_tail', 'tail'],
  ['to_nsq', 'pub'],
  ['nsq_stat', 'stat'],
  ['nsq_to_file', 'to-file'],
  ['nsq_to_nsq', 'relay'],
  ['nsq_to_http', 'to-http'],
]);

function usage(): string {
  const sections = Object.entries(COMMANDS).map(([heading, commands]) => {
    const lines = Object.entries(commands).map(([name, summary]) => `  ${name.padEnd(14)}${summary}`);
    return [`${heading}:`, ...lines].join('\n');
  });
  return [
    'Usage: queuereader <command> [options]',
    ...sections,
    `The utilities also answer to NSQ's names: ${[...NSQ_NAMES.keys()].join(', ')}.`,
    'Run "queuereader <command> --help" for its options.',
  ].join('\n\n');
}

async function main([word, ...args]: string[]): Promise<number> {
  if (word === 'help' && args[0] !== undefined) return main([args[0], '--help']);
  if (word === undefined || ['help', '--help', '-help', '-h'].includes(word)) {
    console.log(usage());
    return 0;
  }
  if (['--version', '-version', '-v'].includes(word)) {
    console.log(VERSION);
    return 0;
  }
  const name = NSQ_NAMES.get(word) ?? word;
  const names = Object.values(COMMANDS).flatMap((commands) => Object.keys(commands));
  if (!names.includes(name)) {
    const guess = nearest(word, names);
    const fix = guess ? `Did you mean "${guess}"?` : 'Run "queuereader --help" for the list.';
    console.error(`queuereader has no command "${printable(word)}". ${fix}`);
    return 2;
  }
  const command = (await import(`./commands/${name}.js`)) as CommandModule;
  return command.run(args);
}

main(process.argv.slice(2)).then(
  (code) => {
    process.exitCode = code;
  },
  (error: unknown) => {
    console.error(`queuereader: ${messageOf(error).split('\n').map(printable).join('\n')}`);
    // A command that failed halfway may have left sockets open.
    process.exit(1);
  },
);

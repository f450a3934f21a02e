import { Console } from 'node:console';
import { Option, type Command } from 'commander';
import { nearest } from '../../check-options.js';
import { invalidOption } from '../../errors.js';
import { MAX_TIMER_MS } from '../../formats/duration.js';
import { printable, printableJson } from '../../formats/printable.js';
import type { ReaderDefinition } from '../../reader/core/definition.js';
import { findModule } from '../asyncapi/find-module.js';
import { outlineService } from '../asyncapi/outline.js';
import { checkFiles } from '../check/from-files.js';
import { checkLive } from '../check/live.js';
import { ReaderCheck } from '../check/reader-check.js';
import { describeResult } from '../check/report.js';
import type { Source } from '../check/source.js';
import {
  addArchiveFlags,
  describeLeftOut,
  readTimeRange,
  SkippedList,
  type ArchiveFlags,
} from '../operating/archive-flags.js';
import {
  addJsonFlag,
  addNsqFlags,
  createCommand,
  parseCountFlag,
  parseDurationFlag,
  runCommand,
  type NsqFlags,
} from '../operating/command.js';
import { warn } from '../operating/output.js';
import { nextStopSignal } from '../stop-signal.js';

interface CheckFlags extends ArchiveFlags, NsqFlags {
  from?: string[];
  live?: number;
  module?: string;
  export?: string;
  traceField?: string;
  limit?: number;
  strict?: boolean;
  showBodies?: boolean;
  json?: boolean;
}

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'check',
    "Run a service's decoding, routing and validation on real messages. No handler is called.",
  )
    .argument('[reader]', "topic/channel (default: all of the service's)")
    .option('--from <path...>', 'files or folders with a message on each line; - is standard input')
    .addOption(
      new Option('--live <duration>', 'read new messages from NSQ for this long')
        .argParser(parseDurationFlag)
        .conflicts(['from', 'since', 'until']),
    )
    .option('--module <file>', "the root module's compiled file (default: dist/app.module.js)")
    .option('--export <name>', 'the root module, if the file exports several (default: AppModule)')
    .option('--trace-field <name>', 'the tracing.field of forRootAsync, which is not called')
    .option('--limit <count>', 'no more than this many messages of each topic', parseCountFlag)
    .option('--strict', 'also fail for a field that no message had, or a reader without messages')
    .option('--show-bodies', 'print the first message of each reason');
  addNsqFlags(addJsonFlag(addArchiveFlags(command))).option(
    '--auth-secret <secret>',
    "for nsqd's AUTH (env: NSQ_AUTH_SECRET)",
  );
  return runCommand(command, args, async () => {
    const { text, code } = await check(command);
    await new Promise((done) => process.stdout.write(text, done));
    // Importing the service's files may have started timers.
    process.exit(code);
  });
}

async function check(command: Command): Promise<{ text: string; code: number }> {
  const flags = command.opts<CheckFlags>();
  const { from, live, showBodies } = flags;
  if (!from && !live) command.error('error: give --from <path...> or --live <duration>.');
  const range = readTimeRange(command, flags, from ?? []);
  // What the service's own code prints must not get into the report.
  globalThis.console = new Console(process.stderr);
  const outline = await outlineService(findModule(flags.module), flags.export);
  const traceField = flags.traceField ?? outline.traceField;
  const skipped = new SkippedList(warn);
  const checks = chooseReaders(
    outline.readers,
    command.processedArgs[0] as string | undefined,
    Boolean(live),
  ).map((reader) => new ReaderCheck(reader, { traceField, showBodies }));
  const byTopic = new Map<string, ReaderCheck[]>();
  for (const one of checks)
    byTopic.set(one.definition.topic, [...(byTopic.get(one.definition.topic) ?? []), one]);
  const stop = new AbortController();
  void nextStopSignal().then(() => stop.abort());
  const source: Source = {
    byTopic,
    limit: flags.limit ?? Infinity,
    signal: stop.signal,
    onSkipped: skipped.add,
  };

  const knownTopics = [
    ...outline.readers.map(({ topic }) => topic),
    ...outline.topics.map(({ name }) => name),
  ];
  const leftOut = from ? await checkFiles(source, from, { ...flags, ...range, knownTopics }) : [];
  if (live) await checkLive(source, Math.min(live, MAX_TIMER_MS), flags);

  const readers = checks.map(({ result }) => result);
  const problems = [
    readers.some(({ failed }) => failed > 0) && 'some messages failed',
    readers.every(({ checked }) => checked === 0) && 'there was no message to check',
    skipped.count > 0 && 'some input was skipped',
    from && stop.signal.aborted && 'it was interrupted',
    flags.strict &&
      readers.some(({ checked, missingFields }) => checked === 0 || missingFields.length > 0) &&
      '--strict wants messages for every reader, and every field in some message',
  ].filter((problem) => typeof problem === 'string');
  const ok = problems.length === 0;
  const lines = flags.json
    ? [printableJson({ ok, problems, readers, leftOut, skipped: skipped.kept, skippedCount: skipped.count })]
    : [
        ...readers.flatMap(describeResult),
        ...describeLeftOut(leftOut),
        ...(ok ? [] : [`The check failed: ${problems.join('; ')}.`]),
      ].map(printable);
  return { text: `${lines.join('\n')}\n`, code: ok ? 0 : 1 };
}

function chooseReaders(
  readers: ReaderDefinition[],
  id: string | undefined,
  live: boolean,
): ReaderDefinition[] {
  if (readers.length === 0) throw invalidOption("The module has no reader. Name the service's root module.");
  const ids = readers.map((reader) => reader.id);
  if (id === undefined) {
    if (!live || new Set(readers.map(({ cluster }) => cluster)).size === 1) return readers;
    throw invalidOption(
      `The readers are on several clusters. Name one of ${ids.join(', ')}, with its addresses.`,
    );
  }
  if (ids.includes(id)) return readers.filter((reader) => reader.id === id);
  const guess = nearest(id, ids);
  const fix = guess ? `Did you mean ${guess}?` : `It has ${ids.join(', ')}.`;
  throw invalidOption(`The service has no reader ${JSON.stringify(id)}. ${fix}`);
}

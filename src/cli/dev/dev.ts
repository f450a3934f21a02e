import { once } from 'node:events';
import { join } from 'node:path';
import { invalidOption } from '../../errors.js';
import { type Build, openProject, watchProject } from './compiler.js';
import { describeReader, describeStack } from './guide.js';
import { COLORS, say } from './output.js';
import { readSamples, trickle } from './samples.js';
import { Service } from './service.js';
import { environmentFor, startStack } from './stack.js';

// Under npm, one Ctrl-C arrives twice.
const SAME_KEYPRESS_MS = 1000;

export interface DevOptions {
  project?: string;
  port?: number;
  nodes?: number;
  dataPath?: string;
  samples?: boolean;
  sampleInterval?: number;
}

/** Aborts on a signal to stop, or when nobody reads the output any more. */
function watchForStop(): AbortSignal {
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
  process.stdout.on('error', () => stop.abort());
  return stop.signal;
}

export async function runDev(folder: string, options: DevOptions): Promise<number> {
  const project = openProject(folder, options.project);
  const samples = readSamples(project.folder);
  const { sampleInterval = 500 } = options;
  if (options.samples && samples.length === 0) {
    const path = join(project.folder, 'samples', '<topic>.jsonl');
    throw invalidOption(`--samples has nothing to publish. Write one message a line in ${path}.`);
  }

  const stop = watchForStop();
  const stopped = once(stop, 'abort');
  const stack = await startStack(options);
  const service = new Service({ cwd: project.folder, env: environmentFor(stack) });
  const compiler = watchProject(project, COLORS);
  try {
    say(describeStack(stack));
    say('Building.');
    compiler.on('message', (build: Build) => {
      if (stop.aborted) return;
      if ('main' in build) return service.restart(build.main);
      const state = service.isRunning ? ' The last good one is still running.' : '';
      say(`The build failed.${state} Fix this and save:\n${build.errors}`);
    });
    const feeding = describeReader(stack, samples, stop).then(async (guide) => {
      if (guide === undefined) return;
      say(guide);
      if (options.samples) await trickle(samples, stack.nodes[0].tcpAddress, sampleInterval, stop);
    });
    // The compiler ends only by an error, which this rethrows.
    await Promise.race([once(compiler, 'exit'), Promise.all([feeding, stopped])]);
    if (service.isRunning) say('Draining the service. Ctrl-C again cuts that short.');
    setTimeout(() => process.on('SIGINT', () => service.kill()), SAME_KEYPRESS_MS).unref();
  } finally {
    await Promise.all([compiler.terminate(), service.stop()]);
    await stack.close();
  }
  say('Stopped.');
  return 0;
}
